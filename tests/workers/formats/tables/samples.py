"""Files in the layouts of networks, with made-up values, and what each observed at noon."""
# ruff: noqa: E501, ISC004

BOM = "Year Month Day Hours Minutes in YYYY,MM,DD,HH24,MI format in"
NOON = "2024-07-15 12:00"
SAMPLES = {
    "NDBC": (
        "#YY  MM DD hh mm WDIR WSPD GST  WVHT   PRES  ATMP  WTMP  DEWP\n"
        "#yr  mo dy hr mn degT m/s  m/s     m    hPa  degC  degC  degC\n"
        "2024 07 15 12 00 210  7.1  8.9 99.00  979.2  17.3  21.0  12.1\n"
        "2024 07 15 13 00 999 99.0   MM 99.00 9999.0 999.0  21.0 999.0\n",
        {"temperature": "17.3 degC", "wind_speed": "7.1 m/s", "wind_gust": "8.9 m/s", "pressure": "979.2 hPa",
         "wind_direction": "210 degree", "dew_point": "12.1 degC"},
    ),
    "KNMI": (
        "# STN         LON(east)   LAT(north)  ALT(m)      NAME\n# 260         5.180       52.100      1.90        De Bilt\n"
        "# HH        : tijd (HH=uur, UT.12 UT=13 MET, 14 MEZT)\n# RH        : Uursom van de neerslag (in 0.1 mm)\n"
        "# STN,YYYYMMDD,HH,DD,FH,FF,FX,T,T10N,RH,P,N,U\n  260,20240715,12,220,40,50,90,152,,-1,10134,7,81\n",
        {"temperature": "15.2 degC", "wind_speed": "5 m/s", "wind_gust": "9 m/s", "pressure": "1013.4 hPa",
         "humidity": "81 %", "precipitation": "0 mm", "cloud_cover": "7 okta", "wind_direction": "220 degree"},
    ),
    "JMA": (
        "ダウンロードした時刻：2024/08/01 10:00:00\n\n," + ",".join(["東京"] * 11) + "\n"  # noqa: RUF001
        "年月日時,気温(℃),気温(℃),気温(℃),降水量(mm),降水量(mm),風速(m/s),風速(m/s),風速(m/s),風速(m/s),現地気圧(hPa),海面気圧(hPa)\n"
        ",,,,,,,,風向,風向,,\n,,品質情報,均質番号,,現象なし情報,,品質情報,,品質情報,,\n"
        "2024/7/15 21:00:00,25.1,8,1,0.5,0,2.5,8,北北東,8,1005.0,1008.0\n2024/7/15 22:00:00,55.1,2,1,,,9,4,静穏,8,,\n",
        {"temperature": "25.1 degC", "wind_speed": "2.5 m/s", "wind_direction": "22.5 degree", "pressure": "1008 hPa",
         "precipitation": "0.5 mm"},
    ),
    "BoM": (
        f"hd,Station Number,{BOM} Local time,{BOM} Local standard time,{BOM} Universal coordinated time,"
        "Precipitation since last (AWS) observation in mm,Air Temperature in degrees Celsius,Quality of air temperature,"
        "Air temperature (1-minute maximum) in degrees Celsius,Wet bulb temperature in degrees Celsius,"
        "Wind (1 minute) speed in km/h,Station level pressure in hPa,Mean sea level pressure in hPa,#\n"
        "hd, 66037,2024,07,15,23,00,2024,07,15,22,00,2024,07,15,12,00,0.2, 11.5,Y,11.9,9,13,1011,1012,#\n"
        "hd, 66037,2024,07,15,23,01,2024,07,15,22,01,2024,07,15,12,01,, 41.5,W,,,,,,#\n",
        {"temperature": "11.5 degC", "wind_speed": "13 km/h", "pressure": "1012 hPa", "precipitation": "0.2 mm"},
    ),
    "MeteoSwiss": (
        "station_abbr;reference_timestamp;tre200h0;tre200hx;tre005h0;ure200h0;prestah0;pp0qffh0;fkl010h0;fkl010h1\n"
        "BER;15.07.2024 12:00;21.4;22;30;68.1;950;1015;2;6\n",
        {"temperature": "21.4 degC", "humidity": "68.1 %", "pressure": "1015 hPa", "wind_speed": "2 m/s",
         "wind_gust": "6 m/s"},
    ),
    "USCRN": (
        "53131 20240715 1200 20240715 0500  2.623 -111.17   32.24    26.3     0.2    296 0    24.4 C 0    40 0 -99.000 "
        "-9999.0    24 0   0.78 0\n",
        {"temperature": "26.3 degC", "humidity": "40 %", "precipitation": "0.2 mm", "wind_speed": "0.78 m/s"},
    ),
    "USCRN hourly": (
        "53131 20240715 1200 20240715 0500 2.6 -111.17 32.24 26.3 26 27 25 1.5" + " 0" * 13 + " 40 0" + " -99.0" * 10,
        {"temperature": "26.3 degC", "humidity": "40 %", "precipitation": "1.5 mm"},
    ),
    "IEM": (
        "station,valid,tmpf,relh,drct,sknt,gust,alti,mslp,p01i,skyc1,skyc2,skyc3\n"
        "DSM,2024-07-15 12:00,70,55,180,9,15,29.9,1012.5,T,FEW,BKN,M\n",
        {"temperature": "70 degF", "humidity": "55 %", "wind_gust": "15 kt", "pressure": "1012.5 hPa",
         "precipitation": "0 in", "cloud_cover": "6 okta"},
    ),
    "Ecowitt": (
        "Time,Indoor Temperature(℃),Outdoor Temperature(℃),Dew Point(℃),Feels Like(℃),Wind(mph),Gust(mph),"
        f"Wind Direction(deg),ABS Pressure(hPa),REL Pressure(hPa)\n{NOON},22,15,9,14,4,7,12,990,1013\n",
        {"temperature": "15 degC", "wind_speed": "4 mph", "wind_gust": "7 mph", "wind_direction": "12 degree",
         "pressure": "1013 hPa"},
    ),
    "ISD": (
        "0000421820999992024071512004+28585+077206FM-12+0216VIDD V0203301N00311220001CN0030001N9-00121+00501101321"
        "ADDAA106002591GF107991999999999999999999OC101231REMAA101\n",
        {"temperature": "-1.2 degC", "dew_point": "5 degC", "pressure": "1013.2 hPa", "wind_direction": "330 degree",
         "wind_gust": "12.3 m/s", "cloud_cover": "7 okta", "precipitation": "2.5 mm"},
    ),
    "ISD as CSV": (
        'STATION,DATE,WND,TMP,SLP,AA1\n42182099999,2024-07-15T12:00:00,"999,9,C,9999,9","+0141,1","09999,1","01,0003,9,1"\n',
        {"temperature": "14.1 degC", "wind_speed": "0 m/s", "pressure": "999.9 hPa", "precipitation": "0.3 mm"},
    ),
    "ISD-Lite": (
        "2024 07 15 12   141    50 10132   330    31     4    -1 -9999\n",
        {"temperature": "14.1 degC", "wind_speed": "3.1 m/s", "cloud_cover": "4 okta", "precipitation": "0 mm"},
    ),
    "Weather Underground": (
        "Date,Time,Temperature,Humidity,Wind,Speed,Gust,Precip. Rate.,Precip. Accum.\n"
        "2024/07/15,11:55 AM,,,,,,0.00 in,0.10 in\n2024/07/15,12:00 PM,61.2 °F,70 %,WSW,3.0 mph,5.0 mph,0.60 in,0.15 in\n",
        {"temperature": "61.2 degF", "wind_direction": "247.5 degree", "wind_speed": "3 mph", "precipitation": "0.05 in"},
    ),
    "MET": (
        "VERSION MODEL FCST_LEAD FCST_VALID_BEG FCST_VALID_END FCST_VAR FCST_UNITS FCST_LEV LINE_TYPE\n"
        "V11 WRF 060000 20240715_120000 20240715_120000 TMP K Z2 MPR 1 1 KDEN 39.8 -104.7 NA 1650 290 291 NA\n",
        {"temperature": "291 K"},
    ),
    "A forecast": (
        "station,init_time,lead,member,t2m (K),obs (K),rain (mm)\n"
        "A,2024-07-15 06:00,6,mean,290,291,1\nA,2024-07-15 06:00,6,sd,2,291,1\n",
        {"temperature": "291 K"},
    ),
}  # fmt: skip
