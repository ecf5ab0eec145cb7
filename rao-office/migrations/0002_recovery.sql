ALTER TABLE requests ADD COLUMN is_cancelled BIGINT NOT NULL DEFAULT 0;
-- 'due' from the seal at the counter until 'handed_over'. Null if there is nothing to hand over.
ALTER TABLE requests ADD COLUMN receipt TEXT;
-- Keyed hashes, to tell when two people give the same contact.
ALTER TABLE requests ADD COLUMN email BYTEA;
ALTER TABLE requests ADD COLUMN mobile BYTEA;
UPDATE requests SET receipt = 'due' WHERE id IN (SELECT id FROM receipts);
CREATE INDEX requests_by_due_receipt ON requests (seq) WHERE receipt = 'due';
CREATE INDEX requests_by_email ON requests (email, created_at);
CREATE INDEX requests_by_mobile ON requests (mobile, created_at);

-- The paper half once more, under a key that only its operator's PIN gives.
ALTER TABLE receipts ADD COLUMN spare BYTEA;

ALTER TABLE sessions DROP COLUMN searched_person;
