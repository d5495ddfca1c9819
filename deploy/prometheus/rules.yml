groups:
- name: volstream
  rules:
  - alert: VolstreamPreferenceShift
    expr: time() - volstream_last_alert_timestamp_seconds{type="preference_shift"} < 900
    labels:
      severity: info
    annotations:
      summary: The data for {{ $labels.book }} now prefers another model.
      action: Open the book's page to see which, since when and on what evidence. The pool has already adapted;
        review limits that rest on one model.
  - alert: VolstreamVarBreach
    expr: time() - volstream_last_alert_timestamp_seconds{type="var_breach"} < 900
    labels:
      severity: info
    annotations:
      summary: The loss on {{ $labels.book }} exceeded its VaR.
      action: Check that the price is real, and send a correction if it is not. At the 1% level, expect two or three
        a year.
  - alert: VolstreamVarMiscalibrated
    expr: time() - volstream_last_alert_timestamp_seconds{type="var_miscalibrated"} < 900
    labels:
      severity: critical
    annotations:
      summary: The VaR of {{ $labels.book }} is breached too often.
      action: Treat its VaR as too low. Run volstream report on the recent records to see whether any model copes.
  - alert: VolstreamSuspectPrice
    expr: time() - volstream_last_alert_timestamp_seconds{type="suspect_price"} < 900
    labels:
      severity: warning
    annotations:
      summary: A price of {{ $labels.book }} looks false and is held out.
      action: If the move was real, send the verdict real for that date, or VaR will miss it.
  - alert: VolstreamStaleFeed
    expr: time() - volstream_data_timestamp_seconds > 6 * 86400
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: The forecast for {{ $labels.book }} is over six days old.
      action: Check the price producer and the topic volstream.rejected. For a portfolio, check each leg.
  - alert: VolstreamFrozenFeed
    expr: time() - volstream_last_alert_timestamp_seconds{type="stale_feed"} < 900
    labels:
      severity: warning
    annotations:
      summary: The feed of {{ $labels.book }} has stopped or repeats one price.
      action: Check the price producer. The last forecast is being held.
  - alert: VolstreamConsumerLag
    expr: sum by (instance) (volstream_consumer_lag) > 1000 or sum by (instance) (volstream_backlog_books) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} has been behind its input for 15 minutes.'
      action: This is normal while history loads. Otherwise add workers or daemons.
  - alert: VolstreamDaemonDown
    expr: up{job="volstream"} == 0 or absent(up{job="volstream"})
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: A volstream daemon is not answering.
      action: Read its last log line, which names the cause. Other daemons take over its books, and nothing is lost.
  - alert: VolstreamDaemonNotReady
    expr: volstream_ready == 0
    for: 15m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.instance }} is running but not ready.'
      action: 'Its /readyz says why: usually Kafka is unreachable, or books are being recomputed after an upgrade.'
