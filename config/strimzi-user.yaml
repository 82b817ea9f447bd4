# The rights of docs/reference/kafka.md for Strimzi, with the default names. Set the cluster, and list your sources.
apiVersion: kafka.strimzi.io/v1beta2
kind: KafkaUser
metadata:
  name: watchfire
  labels: {strimzi.io/cluster: kafka}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - {resource: {type: topic, name: server-metrics}, operations: [Read]}
      - {resource: {type: topic, name: watchfire, patternType: prefix}, operations: [Read, Write, Create, DescribeConfigs]}
      - {resource: {type: topic, name: anomalies}, operations: [Write, Create, DescribeConfigs]}
      - {resource: {type: topic, name: alert-reports}, operations: [Write, Create, DescribeConfigs]}
      - {resource: {type: topic, name: filtered-anomalies}, operations: [Write, Create, DescribeConfigs]}
      - {resource: {type: topic, name: incidents}, operations: [Read, Write, Create, DescribeConfigs]}
      - {resource: {type: topic, name: dead-letters}, operations: [Read, Write, Create, DescribeConfigs]}
      - {resource: {type: group, name: watchfire, patternType: prefix}, operations: [Read]}
      - {resource: {type: transactionalId, name: watchfire, patternType: prefix}, operations: [Write]}
