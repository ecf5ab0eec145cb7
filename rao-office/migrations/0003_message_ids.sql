-- Drawn at a mail's first try and kept until it has left, so that a copy which arrives twice is known as one.
ALTER TABLE outbox ADD COLUMN message_id TEXT;
