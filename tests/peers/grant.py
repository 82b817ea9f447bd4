"""Gives a user the rights that docs/reference/kafka.md lists, and no others: grant.py BROKERS USER GROUP SOURCE OUTPUTS"""

import sys

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

brokers, user, group, source, outputs = sys.argv[1:]
rights = [
    ("TOPIC", source, "LITERAL", "READ"),
    ("TOPIC", group, "PREFIXED", "READ WRITE CREATE DESCRIBE_CONFIGS"),
    ("TOPIC", outputs, "PREFIXED", "WRITE CREATE DESCRIBE_CONFIGS"),
    ("TOPIC", f"{outputs}dead", "LITERAL", "READ"),
    ("TOPIC", f"{outputs}incidents", "LITERAL", "READ"),
    ("GROUP", group, "PREFIXED", "READ"),
    ("TRANSACTIONAL_ID", group, "PREFIXED", "WRITE"),
]
grants = [
    AclBinding(ResourceType[kind], name, ResourcePatternType[how], user, "*", AclOperation[it], AclPermissionType.ALLOW)
    for kind, name, how, operations in rights
    for it in operations.split()
]
admin = AdminClient({"bootstrap.servers": brokers})
for answer in admin.create_acls(grants, request_timeout=120).values():
    answer.result()
