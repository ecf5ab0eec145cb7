-- A row lasts from the activation of a key until all data has been re-encrypted with it.
CREATE TABLE unfinished_rotations (
    key_version BIGINT PRIMARY KEY
);
