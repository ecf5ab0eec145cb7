-- A keyed hash of each identification that came from other software, so that none is recorded twice.
CREATE TABLE imported (
    id BYTEA PRIMARY KEY
) /* keys only */;
