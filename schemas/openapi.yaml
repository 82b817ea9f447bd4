openapi: 3.1.0
info:
  title: Watchfire
  version: 0.1.0
  license: {name: MIT, identifier: MIT}
  description: |
    Any instance answers for the whole cluster, except where an operation says otherwise. A GET needs the read role,
    and so does a preview; any other request needs the write role. A body can have 64 KiB. Answers may gain fields.
    A list refuses a parameter that it does not know.
security: [{token: []}, {}]

paths:
  /healthz:
    get:
      operationId: health
      summary: Whether this instance's process lives
      security: []
      responses: {"200": {$ref: "#/components/responses/Text"}}
  /readyz:
    get:
      operationId: readiness
      summary: Whether this instance has joined its groups and restored its state
      security: []
      responses: {"200": {$ref: "#/components/responses/Text"}, "503": {$ref: "#/components/responses/Text"}}
  /metrics:
    get:
      operationId: metrics
      summary: This instance's Prometheus metrics
      security: []
      responses: {"200": {$ref: "#/components/responses/Text"}}
  /openapi.yaml:
    get:
      operationId: describe
      summary: This description
      responses:
        "200": {description: The file, content: {application/yaml: {}}}
        default: &refusal {$ref: "#/components/responses/Refusal"}
  /api/v1/write:
    post:
      operationId: remoteWrite
      summary: Take Prometheus remote write 1.0 or 2.0, of up to 4 MiB
      parameters:
        - {name: topic, in: query, description: Needed if several sources have this format., schema: {type: string}}
      requestBody:
        required: true
        content: {application/x-protobuf: {}}
      responses:
        "204": {description: Kafka has it}
        default: *refusal
  /v1/metrics:
    post:
      operationId: exportMetrics
      summary: Take OTLP metrics, of up to 4 MiB once unpacked
      parameters:
        - {name: topic, in: query, description: Needed if several sources have this format., schema: {type: string}}
      requestBody:
        required: true
        content: {application/x-protobuf: {}, application/json: {}}
      responses:
        "200": {description: Kafka has it, content: {application/x-protobuf: {}, application/json: {}}}
        default: *refusal

  /entities:
    get:
      operationId: listEntities
      summary: Groups and entities, the least healthy first
      parameters:
        - &q {name: q, in: query, description: Text to find in any letter case., schema: {type: string}}
        - &group {name: group, in: query, schema: {type: string}}
        - &limit {name: limit, in: query, schema: {type: integer, minimum: 0, maximum: 2000, default: 50}}
      responses:
        "200":
          description: The counts are of all that match
          content:
            application/json:
              schema:
                type: object
                required: [total, groups, entities, silent_partitions]
                properties:
                  total: {$ref: "#/components/schemas/Counts"}
                  groups: {type: object, additionalProperties: {$ref: "#/components/schemas/Counts"}}
                  entities: {type: array, items: {$ref: "#/components/schemas/Entity"}}
                  silent_partitions: &silent {type: integer, description: How many of detection's partitions did not answer.}
        default: *refusal
  /series:
    get:
      operationId: getSeries
      summary: An entity's series with their latest steps, or one series with its history
      parameters:
        - {name: group, in: query, required: true, schema: {type: string}}
        - {name: entity, in: query, required: true, schema: {type: string}}
        - &metric {name: metric, in: query, schema: {type: string}}
      responses:
        "200":
          description: With the anomalies of the last 30 days
          content:
            application/json:
              schema:
                type: object
                required: [entity, anomalies, silent_partitions]
                properties:
                  entity: {oneOf: [{$ref: "#/components/schemas/Entity"}, {type: "null"}]}
                  anomalies: {type: array, items: {$ref: "#/components/schemas/Outcome"}}
                  silent_partitions: *silent
        default: *refusal
  /reports:
    get:
      operationId: listReports
      summary: The reports of the last 30 days, firing ones first and then by rank
      parameters:
        - *q
        - *group
        - *limit
        - &shown {name: status, in: query, schema: {enum: [all, firing, resolved], default: all}}
        - &from {name: from, in: query, description: Only what lasted until this time or later., schema: {type: string}}
        - &to {name: to, in: query, description: Only what began before this time., schema: {type: string}}
        - &label {name: label, in: query, description: "Matchers, as for a silence. May be repeated.", schema: {type: string}}
        - &priority {name: priority, in: query, schema: {type: string, examples: ["P1,P2"]}}
        - &order {name: order, in: query, schema: {enum: [urgency, rank, newest, oldest]}}
        - &offset {name: offset, in: query, description: How many to skip., schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: How many match, and the first of them
          content:
            application/json:
              schema:
                type: object
                required: [matched, reports]
                properties:
                  matched: {type: integer}
                  next_offset: &next {type: [integer, "null"], description: Null on the last page.}
                  reports: {type: array, items: {$ref: "#/components/schemas/Brief"}}
        default: *refusal
  /reports/{id}:
    parameters: [&id {name: id, in: path, required: true, schema: {type: string}}]
    get:
      operationId: getReport
      summary: One report
      responses:
        "200":
          description: With where it was sent
          content:
            application/json:
              schema:
                type: object
                required: [report, handovers]
                properties:
                  report: {$ref: "#/components/schemas/Report"}
                  handovers: {type: array, items: {$ref: "#/components/schemas/Handover"}}
        default: *refusal
  /incidents:
    get:
      operationId: listIncidents
      summary: The incidents of the last 30 days, firing ones by priority and rank, and then the newest
      parameters:
        - *q
        - *group
        - *limit
        - *shown
        - *from
        - *to
        - *label
        - *priority
        - *order
        - *offset
      responses:
        "200":
          description: How many match, and the first of them
          content:
            application/json:
              schema:
                type: object
                required: [matched, incidents]
                properties:
                  matched: {type: integer}
                  next_offset: *next
                  incidents: {type: array, items: {$ref: "#/components/schemas/Incident"}}
        default: *refusal
  /incidents/{id}:
    parameters: [*id]
    get:
      operationId: getIncident
      summary: One incident. Once it has resolved, its summary still says what was wrong
      responses:
        "200":
          description: As of its latest event, with what people have done about it
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Incident"}]
                required: [actions]
                properties:
                  actions:
                    type: array
                    items:
                      type: object
                      required: [kind, by, time, assignee, text]
                      properties: {kind: &action {enum: [acknowledge, assign, comment, resolve, accept]}}
        default: *refusal
  /incidents/{id}/{action}:
    parameters: [*id, {name: action, in: path, required: true, schema: *action}]
    post:
      operationId: actOnIncident
      summary: Acknowledge, assign, comment on, resolve or accept an incident
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                by: {type: string, description: Who does it. The header that http.user_header names goes first.}
                assignee: {type: [string, "null"], description: For assign. With none it is nobody's.}
                text: {type: string, description: A comment needs it. Up to 4000 bytes.}
      responses:
        "200":
          description: The incident. One that is resolved or accepted ends with its source's next step
          content: {application/json: {schema: {$ref: "#/components/schemas/Incident"}}}
        default: *refusal
  /changes:
    get:
      operationId: listChanges
      summary: The changes of the last 30 days, sent or seen
      parameters: [*group, *from, *to, *limit, *offset]
      responses:
        "200":
          description: The newest first
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Change"}}}}
        default: *refusal
    post:
      operationId: addChange
      summary: Record a deploy, a flag or a config edit. The same one with the same time counts once
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [summary]
              properties:
                summary: {type: string, maxLength: 300}
                time: {type: [string, number], description: RFC 3339 or Unix time. The default is now}
                group: {type: string, description: The service or product. The default is all}
                labels: {type: object, additionalProperties: {type: string}}
      responses:
        "201":
          description: With its id
          content: {application/json: {schema: {$ref: "#/components/schemas/Change"}}}
        default: *refusal
  /explain:
    get:
      operationId: explain
      summary: Rank the likely causes of what began at some time, from the stored history
      parameters:
        - {name: at, in: query, required: true, schema: {type: string}}
        - {name: until, in: query, schema: {type: string}}
        - *group
        - {name: symptom, in: query, description: Matchers with spaces between them, schema: {type: string}}
        - {name: measure, in: query, description: A sum or a ratio to find the slices of, schema: {type: string}}
        - {name: by, in: query, description: Its labels with commas between them, schema: {type: string}}
      responses:
        "200":
          description: As `watchfire explain --format json` prints it
          content:
            application/json:
              schema:
                type: object
                required: [causes, slices, conclusion, start, end, changes, left_out, silent_partitions]
                properties:
                  causes: {type: array, items: {$ref: "#/components/schemas/Cause"}}
                  slices:
                    type: array
                    items: {type: object, required: [labels, share]}
                  conclusion: {type: string}
                  start: {type: string, format: date-time}
                  end: {type: string, format: date-time}
                  changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
                  left_out: {type: integer, description: Entities that there was no room for}
                  silent_partitions: {type: integer}
        default: *refusal
  /filtered:
    get:
      operationId: listFiltered
      summary: The newest 200 that match among the last 10,000 anomalies that this instance filtered
      parameters: [*group, {name: entity, in: query, schema: {type: string}}, *metric]
      responses:
        "200":
          description: The newest first
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Filtered"}}}}
        default: *refusal
  /dead-letters:
    get:
      operationId: listDeadLetters
      summary: The latest dead letters. With no parameter, 100 of them, and up to 20 for each topic and reason
      parameters:
        - {name: topic, in: query, schema: {type: string}}
        - {name: reason, in: query, schema: {type: string}}
        - *limit
        - *offset
      responses:
        "200":
          description: The newest first
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/DeadLetter"}}}}
        default: *refusal

  /feedback:
    post:
      operationId: giveFeedback
      summary: Say whether a report was valid
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [report, valid]
              properties:
                report: {type: string}
                valid: {type: boolean}
                metric: {type: string, description: Makes it about this one of the report's metrics.}
      responses: &done {"204": {description: Done}, default: *refusal}
  /feedback/{report}:
    parameters: [{name: report, in: path, required: true, schema: {type: string}}]
    delete: {operationId: clearFeedback, summary: Take back the word on a whole report, responses: *done}
  /reports/{id}/accept:
    parameters: [*id]
    post:
      operationId: acceptReport
      summary: Accept that what a firing report tells of is meant to stay, which resolves it
      responses: *done
  /weights:
    get:
      operationId: getWeights
      summary: The ranking weights
      responses:
        "200": {description: As learned from feedback, content: {application/json: {schema: {$ref: "#/components/schemas/Weights"}}}}
        default: *refusal
  /silences:
    get:
      operationId: listSilences
      summary: The silences that have not ended, without those of the config
      responses:
        "200":
          description: All of them
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Silence"}}}}
        default: *refusal
    post:
      operationId: addSilence
      summary: Add a silence
      requestBody: &silence
        required: true
        content:
          application/json:
            schema:
              type: object
              description: Give either end or duration. One that recurs needs neither.
              required: [matchers]
              additionalProperties: false
              properties:
                matchers: {type: array, minItems: 1, maxItems: 20, items: {type: string, examples: ["entity=edge-*"]}}
                start: &time {type: string, format: date-time}
                end: *time
                duration: {type: string, examples: [2h]}
                every: {type: string, examples: ["Mon-Fri 22:00-06:00 Europe/Berlin"]}
                comment: {type: string}
      responses:
        "201": {description: The silence, content: {application/json: {schema: {$ref: "#/components/schemas/Silence"}}}}
        default: *refusal
  /silences/preview:
    post:
      operationId: previewSilence
      summary: The series that a silence would cover now. It changes nothing
      requestBody: *silence
      responses:
        "200":
          description: The counts of all, and 20 of the entities
          content:
            application/json:
              schema:
                type: object
                required: [total, entities, silent_partitions]
                properties:
                  total: {$ref: "#/components/schemas/Counts"}
                  entities: {type: array, items: {$ref: "#/components/schemas/Entity"}}
                  silent_partitions: *silent
        default: *refusal
  /silences/{id}:
    parameters: [*id]
    delete: {operationId: endSilence, summary: End a silence, responses: *done}
  /subscriptions:
    get:
      operationId: listSubscriptions
      summary: All subscriptions
      responses:
        "200":
          description: By id
          content: {application/json: {schema: {type: object, additionalProperties: {$ref: "#/components/schemas/Subscription"}}}}
        default: *refusal
    post:
      operationId: subscribe
      summary: Add a subscription
      requestBody: &subscription
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
      responses:
        "201": &subscribed
          description: Its id, which follows from its group and entity; and what may be a slip in it
          content:
            application/json:
              schema:
                type: object
                required: [id, warnings]
                properties: {id: {type: string}, warnings: {type: array, items: {type: string}}}
        default: *refusal
  /subscriptions/preview:
    post:
      operationId: previewSubscription
      summary: What a subscription would have sent, on stored history. It changes nothing
      requestBody: *subscription
      responses:
        "200": {description: The outcome, content: {application/json: {schema: {$ref: "#/components/schemas/Preview"}}}}
        default: *refusal
  /subscriptions/{id}:
    parameters: [*id]
    put:
      operationId: changeSubscription
      summary: Replace a subscription
      requestBody: *subscription
      responses: {"200": *subscribed, default: *refusal}
    delete: {operationId: unsubscribe, summary: Remove a subscription, responses: *done}
  /tuning:
    get:
      operationId: listTuned
      summary: Each tuned series' latest search
      responses:
        "200":
          description: All of them
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Tuned"}}}}
        default: *refusal
  /tuning/{id}:
    parameters: [*id]
    delete: {operationId: tuneAgain, summary: "Forget a choice, so that the series is searched again", responses: *done}
  /tuning/{id}/reverted:
    parameters: [*id]
    put: {operationId: revertTuning, summary: Hold a series on its rules' detector, responses: *done}

  /rollouts:
    get:
      operationId: listMonitors
      summary: All rollout monitors
      responses:
        "200":
          description: With those that retired in the last day
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Begun"}}}}
        default: *refusal
    post:
      operationId: beginMonitor
      summary: Store a monitor
      requestBody: &rollout
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Rollout"}}}
      responses:
        "201": {description: The monitor, content: {application/json: {schema: {$ref: "#/components/schemas/Begun"}}}}
        default: &fault {$ref: "#/components/responses/RolloutRefusal"}
  /rollouts/{id}:
    parameters: [*id]
    get:
      operationId: getVerdict
      summary: Judge a stored monitor
      parameters: [&end {name: end, in: query, description: Judge only up to here., schema: *time}]
      responses: &verdict
        "200": {description: The verdict, content: {application/json: {schema: {$ref: "#/components/schemas/Verdict"}}}}
        default: *fault
    delete:
      operationId: retireMonitor
      summary: End a monitor
      responses: {"204": {description: Done}, default: *fault}
  /verdicts:
    post:
      operationId: checkRollout
      summary: Judge a rollout once, and store nothing
      parameters: [*end]
      requestBody: *rollout
      responses: *verdict
  /hooks/argo:
    post:
      operationId: argoHook
      summary: For Argo Rollouts' web metric. Begins the monitor if it is new, and judges it
      requestBody: *rollout
      responses:
        "200":
          description: The verdict. For a bad request it is inconclusive, and has error
          content:
            application/json:
              schema:
                type: object
                required: [verdict, summary]
                properties: {verdict: {$ref: "#/components/schemas/Health"}, summary: {type: string}, error: {type: string}}
        default: *refusal
  /hooks/flagger/{hook}:
    post:
      operationId: flaggerHook
      summary: For Flagger's webhooks, to which only the status counts
      parameters:
        - {name: hook, in: path, required: true, schema: {enum: [pre-rollout, rollout, confirm-promotion, rollback, post-rollout]}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, namespace]
              properties:
                name: {type: string}
                namespace: {type: string}
                metadata:
                  type: object
                  properties:
                    token: {type: string, description: In place of the Authorization header.}
                    rollout: {type: string, description: "For pre-rollout, a Rollout as JSON."}
      responses:
        "200": {description: The hook's condition holds, content: {application/json: {}}}
        "412": {description: It does not, content: {application/json: {}}}
        default: *fault

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "http.token may write, and http.read_token may read."}
  responses:
    Text: {description: Plain text, content: {text/plain: {schema: {type: string}}}}
    Refusal:
      description: >-
        The cause, in words. 400, 413, 415 or 422 for a bad request; 401 or 403 for too low a role; 404 for an unknown
        id; 429 past 8 requests at once; 503 if Kafka does not answer.
      content: {text/plain: {schema: {type: string}}}
    RolloutRefusal:
      description: As a Refusal, and 409 if another monitor has the id.
      content:
        text/plain: {schema: {type: string}}
        application/json: {schema: {type: object, required: [error], properties: {error: {type: string}}}}
  schemas:
    Condition: {enum: [no_data, anomalous, warming, normal, retired]}
    Health: {enum: [healthy, inconclusive, unhealthy]}
    Priority: {enum: [P1, P2, P3, P4]}
    Counts:
      type: object
      required: [entities, silent, anomalous, series, warming_series, anomalous_series]
      properties:
        entities: {type: integer}
        silent: {type: integer, description: Entities with no data.}
        anomalous: {type: integer, description: Other entities that have an open anomaly.}
        series: {type: integer}
        warming_series: {type: integer}
        anomalous_series: {type: integer}
    Entity:
      type: object
      required: [group, entity, kind, condition, labels, counts, series]
      properties:
        group: {type: string}
        entity: {type: string}
        kind: &kind {enum: [server, model]}
        condition: {$ref: "#/components/schemas/Condition"}
        labels: &labels {type: object, additionalProperties: {type: string}}
        counts: {$ref: "#/components/schemas/Counts"}
        judged_until: &maybe_time {type: [string, "null"], format: date-time}
        series: {type: array, description: Empty in a list of entities., items: {$ref: "#/components/schemas/Series"}}
    Series:
      type: object
      required: [metric, source, kind, step_millis, condition, detector, points]
      properties:
        metric: {type: string}
        source: {type: string}
        kind: *kind
        step_millis: {type: integer}
        condition: {$ref: "#/components/schemas/Condition"}
        detector: {type: string}
        is_tuned: {type: boolean}
        is_counter: {type: boolean}
        is_subscribed: {type: boolean, description: False if its entity's subscription leaves it out.}
        duration: {type: integer, description: The flagged steps that an anomaly takes.}
        severity: {type: number, description: The severity that it takes.}
        open: {type: array, description: With their worst values so far., items: {$ref: "#/components/schemas/Anomaly"}}
        held:
          description: A deviation that is going on, and the filter that holds it back.
          oneOf: [{$ref: "#/components/schemas/Filtered"}, {type: "null"}]
        normal: {type: [array, "null"], description: The band that it would have without its trouble., items: {type: number}}
        points:
          type: array
          items:
            type: object
            required: [time, value, band, is_flagged]
            properties:
              time: *time
              value: {type: number}
              band:
                description: The lower edge, the expected value and the upper edge. Null during warm-up.
                type: [array, "null"]
                items: {type: number}
                minItems: 3
                maxItems: 3
              is_flagged: {type: boolean}
    Anomaly:
      description: anomaly.avsc has all its fields.
      type: object
      required: [id, status, group, entity, metric, start, end, pattern, severity, value, expected, lower, upper, detector]
      properties:
        id: {type: string}
        status: {enum: [open, closed]}
        group: {type: string}
        entity: {type: string}
        metric: {type: string}
        start: *time
        end: *maybe_time
        pattern: {enum: [spike, level_shift, no_data]}
        severity: {type: number}
        value: &maybe_number {type: [number, "null"]}
        expected: *maybe_number
        lower: *maybe_number
        upper: *maybe_number
        detector: {type: string}
    Filtered:
      description: filtered-anomaly.avsc lists the reasons.
      type: object
      required: [reason, explanation, anomaly]
      properties:
        reason: {type: string}
        explanation: {type: string}
        anomaly: {$ref: "#/components/schemas/Anomaly"}
    Outcome:
      description: An anomaly, with the report that tells of it and the filter that stopped it, at least at first.
      type: object
      required: [anomaly, report, filter, explanation]
      properties:
        anomaly: {$ref: "#/components/schemas/Anomaly"}
        report: &maybe_text {type: [string, "null"]}
        filter: *maybe_text
        explanation: *maybe_text
    Report:
      description: alert-report.avsc has all its fields.
      type: object
      required: [id, status, group, entity, start, time, summary, rank, priority, traffic_ratio, concurrency, anomalies]
      properties:
        id: {type: string}
        status: &status {enum: [firing, updated, resolved]}
        group: {type: string}
        entity: {type: string}
        labels: *labels
        start: *time
        time: *time
        summary: {type: string}
        rank: {type: number}
        priority: {$ref: "#/components/schemas/Priority"}
        traffic_ratio: *maybe_number
        concurrency: {type: number}
        resolution: {enum: [recovered, new_level, gone, manual, null]}
        harm: {type: number}
        anomalies: {type: array, items: {$ref: "#/components/schemas/Anomaly"}}
    Incident:
      description: incident.avsc explains each field.
      type: object
      required: [id, status, revision, scope, start, time, summary, conclusion, rank, priority, groups, reports, causes, affected, changes]
      properties:
        status: {enum: [firing, updated, resolved]}
        priority: {$ref: "#/components/schemas/Priority"}
        groups: {type: array, items: {type: string}}
        reports: {type: array, items: {type: string}}
        causes: {type: array, items: {$ref: "#/components/schemas/Cause"}}
        affected: {type: array, items: {type: object, required: [group, start, summary, report]}}
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
        acknowledged_by: *maybe_text
        assignee: *maybe_text
    Cause:
      type: object
      required: [group, entity, metric, labels, change, score, reason]
      properties:
        labels: {type: object, additionalProperties: {type: string}}
        change: {oneOf: [{type: "null"}, {$ref: "#/components/schemas/Change"}]}
        score: {type: number, minimum: 0, maximum: 1}
    Change:
      type: object
      required: [id, time, summary, group, labels, is_observed]
      properties:
        time: {type: string, format: date-time}
        group: {type: [string, "null"]}
        is_observed: {type: boolean}
    Brief:
      type: object
      required: [id, status, group, entity, summary, rank, priority, start, time, metrics, handovers]
      properties:
        id: {type: string}
        status: *status
        group: {type: string}
        entity: {type: string}
        summary: {type: string}
        rank: {type: number}
        priority: {$ref: "#/components/schemas/Priority"}
        start: *time
        time: *time
        metrics: &texts {type: array, items: {type: string}}
        labels: *labels
        others: {type: array, description: The entities that it stands for., items: {type: string}}
        handovers: {type: array, items: {$ref: "#/components/schemas/Handover"}}
    Handover:
      description: A route has queued the report for a channel.
      type: object
      required: [route, channel, time, in_digest]
      properties:
        route: {type: string}
        channel: {enum: [email, webhook, alertmanager]}
        time: *time
        in_digest: {type: boolean}
    DeadLetter:
      type: object
      required: [time, topic, partition, offset, reason, detail, bytes, excerpt]
      properties:
        time: *time
        topic: {type: string}
        partition: &maybe_integer {type: [integer, "null"]}
        offset: *maybe_integer
        reason: {type: string}
        detail: {type: string}
        bytes: {type: integer}
        excerpt: {type: string}
        fault_at: {type: [integer, "null"], description: The byte of the excerpt at which the fault is.}
    Weights:
      type: object
      required: [base, deviation, priority, granularity, metrics, feedback]
      properties:
        base: {type: number}
        deviation: {type: number}
        priority: {type: array, description: For P1 to P4., items: {type: number}}
        granularity: {type: number}
        metrics: {type: object, description: By group and metric., additionalProperties: {type: object, additionalProperties: {type: number}}}
        feedback: {type: integer, description: How many reports they were learned from.}
    Silence:
      type: object
      required: [id, matchers, start, end, comment]
      properties:
        id: {type: string}
        matchers: *texts
        start: *maybe_time
        end: *time
        comment: {type: string}
        every: {type: string, description: The times of the week at which it holds.}
    Subscription:
      description: What is empty or null is left to the config's rules.
      type: object
      required: [group, entity]
      additionalProperties: false
      properties:
        group: &pattern {type: string, description: A name or a pattern.}
        entity: *pattern
        features: {type: array, maxItems: 200, items: *pattern}
        statistics: {type: array, maxItems: 10, items: {type: string, examples: [mean]}}
        report_when: {oneOf: [{enum: [any, all, null]}, {type: integer, minimum: 1}]}
        severity: {type: [number, "null"], minimum: 0}
        duration: {type: [integer, "null"], minimum: 1, maximum: 80}
        concurrency: &share {type: [number, "null"], minimum: 0, maximum: 1}
        traffic_ratio: *share
        recipients: {type: array, maxItems: 20, items: {type: string}}
        sensitivity: {type: [number, "null"], minimum: 0.1, maximum: 10}
        personal: {type: boolean, default: false, description: It only adds mail for its recipients.}
    Preview:
      type: object
      required: [entities, matched, series, unknown, start, end, mails, reports, held, filtered]
      properties:
        entities: {type: integer, description: How many were replayed.}
        matched: {type: integer, description: How many the subscription matches.}
        series: {type: integer, description: How many of the replayed series it chooses.}
        unknown: {type: array, description: Features and statistics that no series has., items: {type: string}}
        warnings: *texts
        start: *maybe_time
        end: *maybe_time
        mails: {type: integer}
        reports: {type: array, description: The latest 100 of those mails., items: {$ref: "#/components/schemas/Report"}}
        held: {type: integer, description: Notices that would have waited for a digest.}
        filtered: {type: object, description: Anomalies by the filter that stopped them., additionalProperties: {type: integer}}
    Tuned:
      type: object
      required: [id, reverted, group, entity, metric, time, before, after, trials, failure]
      properties:
        id: {type: string}
        reverted: {type: boolean}
        group: {type: string}
        entity: {type: string}
        metric: {type: string}
        preference: {enum: [precision, recall, f1]}
        time: *time
        before: &rated
          type: [object, "null"]
          properties:
            setup: {type: object, properties: {detector: {type: string}, tuning: {type: [object, "null"]}}}
            measures: {type: [object, "null"], additionalProperties: *maybe_number}
        after: *rated
        start: {enum: [cold, warm, adopted, null]}
        trials: {type: integer}
        failure: *maybe_text
    Rollout:
      description: canary.proto documents each field. Durations are text, such as 5m.
      type: object
      required: [service, monitors]
      additionalProperties: false
      properties:
        id: {type: string}
        service: {type: string}
        host: {type: string}
        change_at: *maybe_time
        before: *maybe_text
        warm_up: *maybe_text
        step: *maybe_text
        source: {type: string}
        canary: {type: string}
        baseline: {type: string}
        false_alarm_rate: {type: number}
        revision: {type: string}
        metrics: {type: array, items: {type: object, required: [name], properties: {name: {type: string}, query: {type: string}}}}
        monitors:
          type: array
          maxItems: 16
          items: {type: object, properties: {name: {type: string}, targets: *texts, context: *texts, direction: {enum: [both, up, down]}}}
        incidents: {type: array, items: {type: object, required: [start, end], properties: {start: *time, end: *time}}}
        periodic: {type: [object, "null"], properties: {every: *maybe_text, retire_after: *maybe_text, max_alerts: *maybe_integer}}
    Begun:
      type: object
      required: [rollout, begun, retires_at]
      properties: {rollout: {$ref: "#/components/schemas/Rollout"}, begun: *time, retires_at: *time}
    Verdict:
      description: rollout-verdict.avsc has all its fields.
      type: object
      required: [id, service, host, verdict, summary, change_at, end, retired, missing, findings]
      properties:
        id: {type: string}
        service: {type: string}
        host: {type: string}
        verdict: {$ref: "#/components/schemas/Health"}
        summary: {type: string}
        change_at: *time
        end: *time
        retired: {type: boolean}
        missing: *texts
        findings:
          type: array
          items:
            type: object
            required: [monitor, targets, verdict, summary, stretches]
            properties:
              monitor: {type: string}
              targets: *texts
              verdict: {$ref: "#/components/schemas/Health"}
              summary: {type: string}
              stretches: {type: array, items: {type: object}}
