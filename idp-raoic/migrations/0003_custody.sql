-- A help desk's order to refuse every token of a person that was issued before a time.
CREATE TABLE token_blocks (
    person BYTEA PRIMARY KEY,
    issued_before BIGINT NOT NULL
);

-- Keyed hashes of the contacts in the evidence of a living identity. The upgrade fills in older rows.
ALTER TABLE evidence ADD COLUMN phone BYTEA;
ALTER TABLE evidence ADD COLUMN email BYTEA;
CREATE INDEX evidence_by_phone ON evidence (phone) WHERE ended_at IS NULL;
CREATE INDEX evidence_by_email ON evidence (email) WHERE ended_at IS NULL;
