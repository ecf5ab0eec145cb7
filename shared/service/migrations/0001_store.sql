-- The single row that every write transaction locks: the end of the register and the key in use.
CREATE TABLE store_head (
    id BIGINT PRIMARY KEY,
    program TEXT NOT NULL,
    seq BIGINT NOT NULL,
    hash BYTEA NOT NULL,
    checkpoint_seq BIGINT NOT NULL,
    checkpoint_at BIGINT NOT NULL,
    key_version BIGINT NOT NULL,
    key_proof BYTEA NOT NULL,
    moved BIGINT NOT NULL
);

-- Proves that a keyring is this database's. Version 0 is the look-up key.
CREATE TABLE key_proofs (
    version BIGINT PRIMARY KEY,
    proof BYTEA NOT NULL
);

CREATE TABLE register (
    seq BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    person BYTEA,
    hash BYTEA NOT NULL,
    entry BYTEA NOT NULL
);
CREATE INDEX register_by_person ON register (person) WHERE person IS NOT NULL;

CREATE TABLE checkpoints (
    seq BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    sealed TEXT NOT NULL
);

CREATE TABLE rate_limits (
    id BYTEA PRIMARY KEY,
    uses BIGINT NOT NULL,
    resets_at BIGINT NOT NULL
);
