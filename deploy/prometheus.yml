rule_files: [alerts.yml]

scrape_configs:
  - job_name: adaweather
    scrape_interval: 30s
    # With server.private, also give a read key: authorization: {credentials_file: adaweather.key}
    static_configs:
      - targets: ["127.0.0.1:8000"]
