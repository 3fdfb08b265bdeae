# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: one copy dies, and then the other
    interval: 15s
    input_series:
      - {series: 'up{job="restrike",instance="a"}', values: 1x3 0x30}
      - {series: 'up{job="restrike",instance="b"}', values: 1x11 0x20}
    alert_rule_test:
      - {eval_time: 2m30s, alertname: RestrikeDown, exp_alerts: []}
      - eval_time: 4m
        alertname: RestrikeDown
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "No copy of the service answers."
              runbook: docs/runbook.md#restrikedown

  - name: Prometheus has no target at all
    interval: 15s
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - eval_time: 1m
        alertname: RestrikeDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No copy of the service answers."
              runbook: docs/runbook.md#restrikedown

  - name: a take-over is quiet, and a shard with no owner is not
    interval: 15s
    input_series:
      - {series: 'restrike_info{job="restrike",instance="a"}', values: 1x30}
      - {series: 'restrike_shards{job="restrike",instance="a"}', values: 2x30}
      - {series: 'restrike_shard_up{job="restrike",instance="a",shard="0"}', values: 1x30}
      - {series: 'restrike_shard_up{job="restrike",instance="a",shard="1"}', values: 1x3 0 1x6 stale}
    alert_rule_test:
      - {eval_time: 1m15s, alertname: RestrikeShardDown, exp_alerts: []}
      - eval_time: 4m
        alertname: RestrikeShardDown
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Shards that no copy publishes: 1."
              runbook: docs/runbook.md#restrikesharddown

  - name: the only copy has never reached Kafka
    interval: 15s
    input_series:
      - {series: 'restrike_info{job="restrike",instance="a"}', values: 1x30}
    alert_rule_test:
      - eval_time: 1m
        alertname: RestrikeShardDown
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Shards that no copy publishes: 1."
              runbook: docs/runbook.md#restrikesharddown

  - name: the standby goes away
    interval: 15s
    input_series:
      - {series: 'restrike_ready{job="restrike",instance="a"}', values: 1x60}
      - {series: 'restrike_ready{job="restrike",instance="b"}', values: 1x23 stale}
    alert_rule_test:
      - {eval_time: 10m, alertname: RestrikeNoStandby, exp_alerts: []}
      - eval_time: 12m
        alertname: RestrikeNoStandby
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Only one copy is ready, so none can take over."
              runbook: docs/runbook.md#restrikenostandby

  - name: levels stop
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="silent"}', values: 0x7 18x7 0x7}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeNoLevels, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeNoLevels
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices with no level in their calculation hours: 18."
              runbook: docs/runbook.md#restrikenolevels
      - {eval_time: 5m, alertname: RestrikeNoLevels, exp_alerts: []}

  - name: marks are quick, then slow, and at night there are none
    interval: 15s
    input_series:
      - {series: 'restrike_publish_delay_seconds_bucket{job="restrike",instance="a",le="1.0"}', values: 0+1x20 20x60}
      - {series: 'restrike_publish_delay_seconds_bucket{job="restrike",instance="a",le="2.0"}', values: 0+1x50 50x30}
      - {series: 'restrike_publish_delay_seconds_bucket{job="restrike",instance="a",le="+Inf"}', values: 0+1x50 50x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: RestrikePublishingLate, exp_alerts: []}
      - eval_time: 11m
        alertname: RestrikePublishingLate
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "One mark in ten takes 1.9s or more to be committed."
              runbook: docs/runbook.md#restrikepublishinglate
      - {eval_time: 18m, alertname: RestrikePublishingLate, exp_alerts: []}

  - name: a backlog matters only in calculation hours
    interval: 15s
    input_series:
      - {series: 'restrike_shard_behind_seconds{job="restrike",instance="a",shard="0"}', values: 45x20}
      - {series: 'restrike_indices_open{job="restrike",instance="a",shard="0"}', values: 0x7 18x12}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: RestrikeFallingBehind, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeFallingBehind
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "What is committed is 45s behind the clock."
              runbook: docs/runbook.md#restrikefallingbehind

  - name: surveys cease
    interval: 15s
    input_series:
      - {series: 'restrike_survey_age_seconds{job="restrike",instance="a",shard="0"}', values: 1+15x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeSurveyOld, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeSurveyOld
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "The metrics of a shard's indices are out of date, so their alerts cannot fire."
              runbook: docs/runbook.md#restrikesurveyold

  - name: MQTT blinks, and then stays away
    interval: 15s
    input_series:
      - {series: 'restrike_mqtt_connected{job="restrike",instance="a",role="mirror"}', values: 1 0 0 1 0x10}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeMqttDown, exp_alerts: []}
      - eval_time: 2m30s
        alertname: RestrikeMqttDown
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning, role: mirror}
            exp_annotations:
              summary: "The MQTT mirror is not connected."
              runbook: docs/runbook.md#restrikemqttdown

  - name: a quota is touched, and then exceeded for good
    interval: 15s
    input_series:
      - {series: 'restrike_throttled_seconds_total{job="restrike",instance="a"}', values: 0+1x20 35+15x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: RestrikeThrottled, exp_alerts: []}
      - eval_time: 9m
        alertname: RestrikeThrottled
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "A Kafka quota holds the service up for most of the time."
              runbook: docs/runbook.md#restrikethrottled

  - name: a transaction stays open, and a source gives nothing
    interval: 15s
    input_series:
      - {series: 'restrike_shard_hidden{job="restrike",instance="a",shard="0"}', values: 0x3 1x7}
      - series: 'restrike_source_trouble{job="restrike",instance="a",source="1",cause="no_events",detail="Fields: px"}'
        values: _x4 1x7
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeTransactionHidden, exp_alerts: []}
      - {eval_time: 30s, alertname: RestrikeSourceTrouble, exp_alerts: []}
      - eval_time: 2m
        alertname: RestrikeTransactionHidden
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, shard: "0"}
            exp_annotations:
              summary: "Shard 0 is stopped by a transaction that Kafka has left open."
              runbook: docs/runbook.md#restriketransactionhidden
      - eval_time: 2m
        alertname: RestrikeSourceTrouble
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, source: "1", cause: no_events, detail: "Fields: px"}
            exp_annotations:
              summary: "Fields: px"
              runbook: docs/runbook.md#restrikesourcetrouble

  - name: the mirror cannot keep up
    interval: 15s
    input_series:
      - {series: 'restrike_mqtt_lag_offsets{job="restrike",instance="a"}', values: 0x3 50000x40}
    alert_rule_test:
      - {eval_time: 5m, alertname: RestrikeMqttBehind, exp_alerts: []}
      - eval_time: 7m
        alertname: RestrikeMqttBehind
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Messages that are yet to be mirrored: 50000."
              runbook: docs/runbook.md#restrikemqttbehind

  - name: the MQTT broker loses the session, and refuses a large message
    interval: 15s
    input_series:
      - {series: 'restrike_mqtt_lost_sessions_total{job="restrike",instance="a"}', values: 0x7 1x7}
      - {series: 'restrike_mqtt_dropped_total{job="restrike",instance="a"}', values: 0x15}
      - {series: 'restrike_mqtt_skipped_total{job="restrike",instance="a"}', values: 0x7 1x7}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeMqttTicksLost, exp_alerts: []}
      - {eval_time: 1m, alertname: RestrikeMqttSkipped, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeMqttTicksLost
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Ticks that were sent over MQTT have been lost."
              runbook: docs/runbook.md#restrikemqtttickslost
      - eval_time: 3m
        alertname: RestrikeMqttSkipped
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Messages are too large for the MQTT broker, and are not mirrored."
              runbook: docs/runbook.md#restrikemqttskipped

  - name: the feed stops, and then the close comes
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="stale"}', values: 0x3 18x3 0x3}
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="stale_after_close"}', values: 0x7 18x3}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeStaleFeed, exp_alerts: []}
      - eval_time: 1m15s
        alertname: RestrikeStaleFeed
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices on a stale price: 18."
              runbook: docs/runbook.md#restrikestalefeed
      - eval_time: 2m15s
        alertname: RestrikeStaleFeed
        exp_alerts:
          - exp_labels: {job: restrike, severity: info}
            exp_annotations:
              summary: "Indices on a stale price, whose close is in: 18."
              runbook: docs/runbook.md#restrikestalefeed

  - name: one line is rejected
    interval: 15s
    input_series:
      - {series: 'restrike_rejected_lines_total{job="restrike",instance="a",topic="trades"}', values: 0x7 1x40}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeRejects, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeRejects
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning, topic: trades}
            exp_annotations:
              summary: "Input from trades has been rejected."
              runbook: docs/runbook.md#restrikerejects
      - {eval_time: 9m, alertname: RestrikeRejects, exp_alerts: []}

  - name: a guard drops a tick
    interval: 15s
    input_series:
      - {series: 'restrike_guarded_ticks_total{job="restrike",instance="a",guard="max_spread_pct"}', values: 0x7 1x40}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeTicksGuarded, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeTicksGuarded
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning, guard: max_spread_pct}
            exp_annotations:
              summary: "The guard max_spread_pct has ignored or held back ticks."
              runbook: docs/runbook.md#restriketicksguarded
      - {eval_time: 9m, alertname: RestrikeTicksGuarded, exp_alerts: []}

  - name: late ticks are harmless, and dropped ones are not
    interval: 15s
    input_series:
      - {series: 'restrike_late_ticks_total{job="restrike",instance="a"}', values: 0+5x20}
      - {series: 'restrike_late_ticks_dropped_total{job="restrike",instance="a",reason="expired"}', values: 0x7 1x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeTicksExpired, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeTicksExpired
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Ticks came later than --max-late-s, and were dropped."
              runbook: docs/runbook.md#restriketicksexpired

  - name: the close comes at the last minute
    interval: 15s
    input_series:
      - {series: 'restrike_missing_input_left_seconds{job="restrike",instance="a",shard="0",input="close"}', values: 720-15x40 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeInputMissing, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeInputMissing
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, input: close}
            exp_annotations:
              summary: "A fixing is due within ten minutes, and its close is missing."
              runbook: docs/runbook.md#restrikeinputmissing
      - {eval_time: 11m, alertname: RestrikeInputMissing, exp_alerts: []}

  - name: a close comes after the next open
    interval: 15s
    input_series:
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="resumed"}', values: 0+1x20}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="too_late"}', values: 0x7 1x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeDataTooLate, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeDataTooLate
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "A tick, a close or an action came after the next open, too late to count."
              runbook: docs/runbook.md#restrikedatatoolate

  - name: a price nears a barrier, and the day ends
    interval: 15s
    input_series:
      - {series: 'restrike_nearest_barrier_ratio{job="restrike",instance="a",shard="0"}', values: 0.03x3 0.005x3 stale}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeNearBarrier, exp_alerts: []}
      - eval_time: 1m15s
        alertname: RestrikeNearBarrier
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "An index is 0.5% from its barrier."
              runbook: docs/runbook.md#restrikenearbarrier
      - {eval_time: 3m, alertname: RestrikeNearBarrier, exp_alerts: []}

  - name: a window opens and ends
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="observing"}', values: 0x3 2x3 0x7}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeInProgress, exp_alerts: []}
      - eval_time: 1m15s
        alertname: RestrikeInProgress
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Indices in an Observation Period: 2."
              runbook: docs/runbook.md#restrikeinprogress
      - {eval_time: 3m, alertname: RestrikeInProgress, exp_alerts: []}

  - name: a fixing does not come
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="fixing_overdue"}', values: 0x3 1x7}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeFixingOverdue, exp_alerts: []}
      - eval_time: 1m15s
        alertname: RestrikeFixingOverdue
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices whose fixing is overdue: 1."
              runbook: docs/runbook.md#restrikefixingoverdue

  - name: a fixing is flagged
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="fixing_flagged"}', values: 0x3 3x7}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeFixingFlagged, exp_alerts: []}
      - eval_time: 1m15s
        alertname: RestrikeFixingFlagged
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "Indices whose fixing is flagged: 3."
              runbook: docs/runbook.md#restrikefixingflagged

  - name: an index waits for a moment, and then for long
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="waiting"}', values: 0 1 1 0 1x10}
    alert_rule_test:
      - {eval_time: 30s, alertname: RestrikeIndexWaiting, exp_alerts: []}
      - eval_time: 2m30s
        alertname: RestrikeIndexWaiting
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices that wait for data: 1."
              runbook: docs/runbook.md#restrikeindexwaiting

  - name: a termination is news for an hour
    interval: 15s
    input_series:
      - {series: 'restrike_messages_total{job="restrike",instance="a",type="level"}', values: 0+9x300}
      - {series: 'restrike_messages_total{job="restrike",instance="a",type="terminated"}', values: 0x7 1x300}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeIndexTerminated, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeIndexTerminated
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index has been terminated."
              runbook: docs/runbook.md#restrikeindexterminated
      - {eval_time: 65m, alertname: RestrikeIndexTerminated, exp_alerts: []}

  - name: the doubt jump is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="jump"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="jump"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="jump"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtJump, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtJump
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: a price or close is far from the reference."
              runbook: docs/runbook.md#restrikedoubtjump
      - eval_time: 20m
        alertname: RestrikeDoubtJump
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: a price or close is far from the reference."
              runbook: docs/runbook.md#restrikedoubtjump
      - {eval_time: 22m, alertname: RestrikeDoubtJump, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtJump
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: a price or close is far from the reference."
              runbook: docs/runbook.md#restrikedoubtjump
      - {eval_time: 41m, alertname: RestrikeDoubtJump, exp_alerts: []}

  - name: the doubt close_off_market is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="close_off_market"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="close_off_market"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="close_off_market"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtCloseOffMarket, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtCloseOffMarket
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: the close lies far outside the day's live prices."
              runbook: docs/runbook.md#restrikedoubtcloseoffmarket
      - eval_time: 20m
        alertname: RestrikeDoubtCloseOffMarket
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: the close lies far outside the day's live prices."
              runbook: docs/runbook.md#restrikedoubtcloseoffmarket
      - {eval_time: 22m, alertname: RestrikeDoubtCloseOffMarket, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtCloseOffMarket
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: the close lies far outside the day's live prices."
              runbook: docs/runbook.md#restrikedoubtcloseoffmarket
      - {eval_time: 41m, alertname: RestrikeDoubtCloseOffMarket, exp_alerts: []}

  - name: the doubt stale_trade is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="stale_trade"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="stale_trade"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="stale_trade"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtStaleTrade, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtStaleTrade
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: the last trade has stayed outside bid and ask."
              runbook: docs/runbook.md#restrikedoubtstaletrade
      - eval_time: 20m
        alertname: RestrikeDoubtStaleTrade
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: the last trade has stayed outside bid and ask."
              runbook: docs/runbook.md#restrikedoubtstaletrade
      - {eval_time: 22m, alertname: RestrikeDoubtStaleTrade, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtStaleTrade
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: the last trade has stayed outside bid and ask."
              runbook: docs/runbook.md#restrikedoubtstaletrade
      - {eval_time: 41m, alertname: RestrikeDoubtStaleTrade, exp_alerts: []}

  - name: the doubt second_action is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="second_action"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="second_action"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="second_action"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtSecondAction, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtSecondAction
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: two actions of one type have been added up."
              runbook: docs/runbook.md#restrikedoubtsecondaction
      - eval_time: 20m
        alertname: RestrikeDoubtSecondAction
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: two actions of one type have been added up."
              runbook: docs/runbook.md#restrikedoubtsecondaction
      - {eval_time: 22m, alertname: RestrikeDoubtSecondAction, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtSecondAction
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: two actions of one type have been added up."
              runbook: docs/runbook.md#restrikedoubtsecondaction
      - {eval_time: 41m, alertname: RestrikeDoubtSecondAction, exp_alerts: []}

  - name: the doubt lost_ticks is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="lost_ticks"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="lost_ticks"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="lost_ticks"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtLostTicks, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtLostTicks
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: ticks were rejected or dropped."
              runbook: docs/runbook.md#restrikedoubtlostticks
      - eval_time: 20m
        alertname: RestrikeDoubtLostTicks
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "An index is in doubt: ticks were rejected or dropped."
              runbook: docs/runbook.md#restrikedoubtlostticks
      - {eval_time: 22m, alertname: RestrikeDoubtLostTicks, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtLostTicks
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "An index is in doubt: ticks were rejected or dropped."
              runbook: docs/runbook.md#restrikedoubtlostticks
      - {eval_time: 41m, alertname: RestrikeDoubtLostTicks, exp_alerts: []}

  - name: the doubt late_data is named, then only counted, then only a notice
    interval: 15s
    input_series:
      - {series: 'restrike_index_doubt{job="restrike",instance="a",index="X2",doubt="late_data"}', values: _x4 1x3 stale}
      - {series: 'restrike_indices_in_doubt{job="restrike",instance="a",shard="0",doubt="late_data"}', values: 0x3 1x79 0x120}
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="late_data"}', values: 0x3 1x95 2x100}
    alert_rule_test:
      - {eval_time: 45s, alertname: RestrikeDoubtLateData, exp_alerts: []}
      - eval_time: 1m
        alertname: RestrikeDoubtLateData
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, index: X2}
            exp_annotations:
              summary: "X2 is in doubt: late data could not be applied exactly."
              runbook: docs/runbook.md#restrikedoubtlatedata
      - eval_time: 20m
        alertname: RestrikeDoubtLateData
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: late data could not be applied exactly."
              runbook: docs/runbook.md#restrikedoubtlatedata
      - {eval_time: 22m, alertname: RestrikeDoubtLateData, exp_alerts: []}
      - eval_time: 25m
        alertname: RestrikeDoubtLateData
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index is in doubt: late data could not be applied exactly."
              runbook: docs/runbook.md#restrikedoubtlatedata
      - {eval_time: 41m, alertname: RestrikeDoubtLateData, exp_alerts: []}

  - name: a correction is news for an hour
    interval: 15s
    input_series:
      - {series: 'restrike_messages_total{job="restrike",instance="a",type="correction"}', values: 0x7 1x300}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: RestrikeCorrectionPublished, exp_alerts: []}
      - eval_time: 2m
        alertname: RestrikeCorrectionPublished
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "A correction has changed what was published."
              runbook: docs/runbook.md#restrikecorrectionpublished
      - {eval_time: 65m, alertname: RestrikeCorrectionPublished, exp_alerts: []}

  - name: a fixing is revised
    interval: 15s
    input_series:
      - {series: 'restrike_revised_fixings_total{job="restrike",instance="a"}', values: 0x7 1x300}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: RestrikeFixingRevised, exp_alerts: []}
      - eval_time: 2m
        alertname: RestrikeFixingRevised
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "A fixing has been revised."
              runbook: docs/runbook.md#restrikefixingrevised
      - {eval_time: 65m, alertname: RestrikeFixingRevised, exp_alerts: []}

  - name: a cancel finds nothing
    interval: 15s
    input_series:
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="cancel"}', values: 0x7 1x300}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: RestrikeCancelUnmatched, exp_alerts: []}
      - eval_time: 2m
        alertname: RestrikeCancelUnmatched
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "A cancel may not have withdrawn what was meant."
              runbook: docs/runbook.md#restrikecancelunmatched
      - {eval_time: 65m, alertname: RestrikeCancelUnmatched, exp_alerts: []}

  - name: a calendar has changed before a new copy's first scrape, and again later
    interval: 15s
    input_series:
      - {series: 'restrike_notices_total{job="restrike",instance="a",kind="calendar"}', values: _x8 1x299 2x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeCalendarChanged, exp_alerts: []}
      - eval_time: 2m
        alertname: RestrikeCalendarChanged
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "A calendar has changed for days that were already counted."
              runbook: docs/runbook.md#restrikecalendarchanged
      - {eval_time: 65m, alertname: RestrikeCalendarChanged, exp_alerts: []}
      - eval_time: 78m
        alertname: RestrikeCalendarChanged
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning}
            exp_annotations:
              summary: "A calendar has changed for days that were already counted."
              runbook: docs/runbook.md#restrikecalendarchanged

  - name: a termination that a new copy publishes before its first scrape
    interval: 15s
    input_series:
      - {series: 'restrike_messages_total{job="restrike",instance="a",type="terminated"}', values: _x8 1x300}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeIndexTerminated, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeIndexTerminated
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index has been terminated."
              runbook: docs/runbook.md#restrikeindexterminated
      - {eval_time: 65m, alertname: RestrikeIndexTerminated, exp_alerts: []}

  - name: a termination that the last copy published
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="terminated"}', values: 0x7 1x8 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeIndexTerminated, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeIndexTerminated
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "An index has been terminated."
              runbook: docs/runbook.md#restrikeindexterminated
      - {eval_time: 5m, alertname: RestrikeIndexTerminated, exp_alerts: []}

  - name: an index is left out, and put back
    interval: 15s
    input_series:
      - {series: 'restrike_indices{job="restrike",instance="a",shard="0",phase="left_out"}', values: 0x7 2x8 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeIndexLeftOut, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeIndexLeftOut
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices that are left out of the definitions: 2."
              runbook: docs/runbook.md#restrikeindexleftout
      - {eval_time: 5m, alertname: RestrikeIndexLeftOut, exp_alerts: []}

  - name: an index falls to 0, and a cancel revives it
    interval: 15s
    input_series:
      - {series: 'restrike_indices_affected{job="restrike",instance="a",shard="0",condition="at_zero"}', values: 0x7 1x8 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeIndexAtZero, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeIndexAtZero
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical}
            exp_annotations:
              summary: "Indices whose level is 0: 1."
              runbook: docs/runbook.md#restrikeindexatzero
      - {eval_time: 5m, alertname: RestrikeIndexAtZero, exp_alerts: []}

  - name: a topic is unsafe until it is mended
    interval: 15s
    input_series:
      - {series: 'restrike_topic_unsafe{job="restrike",instance="a",topic="reference"}', values: 0x7 1x8 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeTopicUnsafe, exp_alerts: []}
      - eval_time: 3m
        alertname: RestrikeTopicUnsafe
        exp_alerts:
          - exp_labels: {job: restrike, severity: warning, topic: reference}
            exp_annotations:
              summary: "The settings of the topic reference are unsafe, or cannot be checked."
              runbook: docs/runbook.md#restriketopicunsafe
      - {eval_time: 5m, alertname: RestrikeTopicUnsafe, exp_alerts: []}

  - name: a gap that is filled is no delayed feed, but a lasting delay is
    interval: 15s
    input_series:
      - {series: 'restrike_feed_delay_seconds{job="restrike",instance="a",shard="0",topic="quotes"}', values: 0 60 60 0x4 900x8 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestrikeFeedDelayed, exp_alerts: []}
      - eval_time: 3m30s
        alertname: RestrikeFeedDelayed
        exp_alerts:
          - exp_labels: {job: restrike, severity: critical, topic: quotes}
            exp_annotations:
              summary: "Ticks on quotes come 900 s late."
              runbook: docs/runbook.md#restrikefeeddelayed
      - {eval_time: 5m, alertname: RestrikeFeedDelayed, exp_alerts: []}
