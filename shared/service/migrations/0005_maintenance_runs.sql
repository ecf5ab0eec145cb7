-- The latest outcome of each maintenance task, such as a backup.
CREATE TABLE maintenance_runs (
    task TEXT PRIMARY KEY,
    succeeded_at BIGINT,
    -- For a backup, what the last good one holds, and where it was written.
    content TEXT,
    file TEXT,
    -- Both are NULL unless the latest run failed.
    failed_at BIGINT,
    failure TEXT
) /* keys only */;
