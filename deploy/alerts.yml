# Example Prometheus rules. They expect the API to be scraped under the job name "adaweather".
# Every API process reports the same store, so each rule takes the maximum over them.
groups:
  - name: adaweather
    rules:
      - alert: AdaWeatherDown
        expr: absent(up{job="adaweather"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No AdaWeather API can be scraped.

      - alert: AdaWeatherStoreUnreadable
        expr: min(adaweather_store_up) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The database or the newest run cannot be read. /readyz says which.

      - alert: AdaWeatherRunOverdue
        # For one run a day with a deadline of 10 h, and 2 h to spare.
        expr: max by (product) (adaweather_run_age_seconds) > 36 * 3600
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The newest run of {{ $labels.product }} is {{ $value | humanizeDuration }} old."

      - alert: AdaWeatherFeedStale
        expr: max by (product, source) (adaweather_feed_stale) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.product }} has missed two deliveries."

      - alert: AdaWeatherFeedFailing
        expr: max by (product, source) (adaweather_feed_failing) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.product }} cannot be read. `adaweather status` says why."

      - alert: AdaWeatherBlendBehindBestExpert
        # The ratio is the blend's CRPS over an expert's, so the greatest belongs to the best expert.
        expr: max by (product, variable, lead_hours) (adaweather_rolling_crps_ratio) > 1.05
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "At {{ $labels.lead_hours }} h, {{ $labels.product }}{{ with $labels.variable }} ({{ . }}){{ end }} scores over 5% worse than its best expert."

      - alert: AdaWeatherJobSetAside
        expr: max by (product) (adaweather_jobs{state="failed"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A job of {{ $labels.product }} keeps failing. `adaweather status` says why."

      - alert: AdaWeatherQueueStuck
        expr: max by (product) (adaweather_queue_wait_seconds) > 900
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Jobs of {{ $labels.product }} have waited {{ $value | humanizeDuration }} for a worker."

      - alert: AdaWeatherSlowAnswers
        expr: >-
          histogram_quantile(0.99, sum by (le) (rate(adaweather_request_seconds_bucket{route="/v1/forecast"}[10m]))) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One forecast request in a hundred takes more than half a second.

      - alert: AdaWeatherDataHeld
        expr: max by (product, source) (adaweather_held) > 0
        labels: {severity: warning}
        annotations:
          summary: "Data of {{ $labels.source }} for {{ $labels.product }} are held aside as implausible."

      - alert: AdaWeatherProductFault
        expr: max by (product, part) (adaweather_product_fault) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.product }} has a fault in its {{ $labels.part }}."
