-- What the attempts to send each email have shown. The row has the email's id, and outlives its row in the outbox.
CREATE TABLE mail_attempts (
    id TEXT PRIMARY KEY,
    is_accepted BIGINT NOT NULL,
    -- The number of transmissions that the server has neither accepted nor refused.
    unconfirmed BIGINT NOT NULL,
    last_failure TEXT
) /* keys only */;

-- Earlier emails count as unconfirmed, until the service has read their history from the register.
INSERT INTO mail_attempts (id, is_accepted, unconfirmed, last_failure)
SELECT id, 0, 1, 'before-upgrade' FROM (SELECT id FROM requests UNION SELECT id FROM outbox) AS earlier;
