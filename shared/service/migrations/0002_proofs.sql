-- Keyed hashes that only the holder of the keyring can compute. Rows from 0.1.0 have none.
ALTER TABLE store_head ADD COLUMN proof BYTEA;
ALTER TABLE checkpoints ADD COLUMN proof BYTEA;

-- A process of 0.1.0 that is still running would move the head without its proof. This stops its writes.
ALTER TABLE store_head RENAME COLUMN moved TO is_moved;

CREATE INDEX register_by_time ON register (at);

-- What the readiness check writes.
CREATE TABLE write_probe (
    id BIGINT PRIMARY KEY,
    filler BYTEA NOT NULL
);
