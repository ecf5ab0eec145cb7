-- Set on a 'dead' token that was withdrawn: SQLite cannot widen the CHECK on its state.
ALTER TABLE tokens ADD COLUMN is_withdrawn BIGINT;
-- The token's sub and office, once its text is erased.
ALTER TABLE tokens ADD COLUMN label BYTEA;

-- One row each time that a passphrase opened a token, until an identity is issued or the token's row goes.
CREATE TABLE redemptions (
    id TEXT PRIMARY KEY,
    person BYTEA NOT NULL,
    token BYTEA NOT NULL,
    -- A keyed hash of the token's encryptedData.
    content BYTEA NOT NULL,
    kept_until BIGINT NOT NULL,
    record BYTEA NOT NULL
);
CREATE INDEX redemptions_by_person ON redemptions (person);
CREATE INDEX redemptions_by_end ON redemptions (kept_until);

-- The tokens that identities rest on.
CREATE TABLE evidence (
    id TEXT PRIMARY KEY,
    person BYTEA NOT NULL,
    -- Only says where retention should look.
    ended_at BIGINT,
    record BYTEA NOT NULL
);
CREATE INDEX evidence_by_person ON evidence (person);
CREATE INDEX evidence_by_end ON evidence (ended_at) WHERE ended_at IS NOT NULL;

-- 0.1.0 kept evidence only in the register. This row lasts until those entries have been read.
CREATE TABLE upgrade (
    id BIGINT PRIMARY KEY,
    read_through BIGINT NOT NULL,
    last_entry BIGINT NOT NULL
);
INSERT INTO upgrade SELECT 1, 0, seq FROM store_head;
