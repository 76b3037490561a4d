-- Ordered scans, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
-- A new connection, whose first query is planned before the library has been loaded.
\connect
EXPLAIN (COSTS OFF) SELECT * FROM readings ORDER BY score DESC NULLS LAST LIMIT 3;
SET timezone = 'UTC';
CREATE VIEW january AS SELECT * FROM readings WHERE time BETWEEN '2024-01-05' AND '2024-01-31';

SELECT verify('SELECT * FROM january ORDER BY score LIMIT 10');
SELECT verify('SELECT score FROM january ORDER BY score DESC LIMIT 50');
SELECT verify('SELECT score FROM january ORDER BY score NULLS FIRST LIMIT 50');
SELECT verify('SELECT * FROM january ORDER BY score DESC NULLS LAST LIMIT 10 OFFSET 500');
SELECT verify('SELECT * FROM january WHERE score < 0.5 ORDER BY score LIMIT 10');
SELECT verify('SELECT * FROM january WHERE id % 7 = 0 ORDER BY score LIMIT 10');
SELECT verify('SELECT * FROM january WHERE id % 7 < 2 ORDER BY score LIMIT 10');
SELECT verify('SELECT grade FROM january ORDER BY grade FETCH FIRST 3 ROWS WITH TIES');

-- Tie-breakers: x needs no sort in either direction, and others an incremental one.
SELECT verify('SELECT * FROM january ORDER BY grade, time LIMIT 10');
SELECT verify('SELECT * FROM january ORDER BY grade DESC, time DESC LIMIT 10');
SELECT verify('SELECT * FROM january ORDER BY score DESC, time DESC LIMIT 50');
SELECT verify('SELECT * FROM january ORDER BY score, time DESC LIMIT 10');
SELECT verify('SELECT * FROM january ORDER BY score DESC, id LIMIT 50');

-- Keyset paging.
SELECT verify('SELECT * FROM january WHERE score > 0.01 ORDER BY score LIMIT 10');
SELECT verify($$SELECT * FROM january WHERE (grade, time) > (0, '2024-01-06') ORDER BY grade, time LIMIT 10$$);

SELECT verify('SELECT min(score), max(score) FROM january');
SELECT verify($$SELECT * FROM readings WHERE time > now() - interval '100 years' ORDER BY score LIMIT 10$$);
SELECT verify($$
    SELECT day, best.id FROM generate_series(timestamptz '2024-01-01', '2024-02-01', '1 day') AS day,
    LATERAL (SELECT id FROM readings WHERE time >= day AND time < day + interval '1 day' ORDER BY score LIMIT 3) AS best$$, false);

SET plan_cache_mode = force_generic_plan;
PREPARE top (timestamptz, timestamptz) AS SELECT id FROM readings WHERE time BETWEEN $1 AND $2 ORDER BY score LIMIT 5;
SELECT outline($$EXECUTE top('2024-01-05', '2024-01-31')$$),
       answer($$EXECUTE top('2024-01-05', '2024-01-31')$$, true) = answer_without_index('SELECT id FROM january ORDER BY score LIMIT 5', true);
RESET plan_cache_mode;

-- A scroll cursor.
BEGIN;
SELECT outline('DECLARE best SCROLL CURSOR FOR SELECT id FROM january ORDER BY score');
DECLARE best SCROLL CURSOR FOR SELECT id FROM january ORDER BY score;
SELECT answer_without_index('SELECT id FROM january ORDER BY score LIMIT 3', true);
FETCH 3 FROM best;
FETCH BACKWARD 2 FROM best;
COMMIT;

-- Partitions are merged, not sorted.
CREATE TABLE parted (LIKE readings) PARTITION BY RANGE (time);
CREATE TABLE parted_1 PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ('2024-02-01');
CREATE TABLE parted_2 PARTITION OF parted DEFAULT;
INSERT INTO parted TABLE readings;
CREATE INDEX ON parted USING threesided (time, score) WITH (upper = :upper);
VACUUM ANALYZE parted;
SELECT verify($$SELECT * FROM parted WHERE time BETWEEN '2024-01-20' AND '2024-02-10' ORDER BY score LIMIT 10$$);
SELECT verify('SELECT max(score) FROM parted');

-- A job queue.
CREATE TABLE jobs AS SELECT id, time AS run_at, (score * 1e9)::bigint AS priority FROM readings WHERE score IS NOT NULL;
CREATE INDEX jobs_next ON jobs USING threesided (run_at, priority) WITH (upper = :upper);
ANALYZE jobs;
SELECT verify('SELECT * FROM jobs WHERE run_at <= now() ORDER BY priority DESC LIMIT 1 FOR UPDATE SKIP LOCKED');

-- A better B-tree is not displaced.
SELECT verify('SELECT * FROM readings WHERE id = 1 ORDER BY score LIMIT 1');
-- The ordering operator means only what its function returns.
SELECT verify($$SELECT * FROM january ORDER BY score ~>> 'desc' LIMIT 10$$);
SET threesided.enable_planner_hook = off;
SELECT verify('SELECT * FROM january ORDER BY score LIMIT 10');
