-- The best of each bucket or group, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
SET timezone = 'UTC';
SET default_statistics_target = 400;

-- Twelve days around the night when St. John's set its clocks back across midnight, with one day missing.
CREATE TABLE loads AS
SELECT i AS id, CASE WHEN i % 4 > 0 THEN i % 4 END AS machine, timestamptz '2010-11-01' + i * interval '10 s' AS taken,
       CASE WHEN i % 101 > 0 AND i NOT BETWEEN 8640 AND 17279 THEN floor(noise(i) * 100000)::int END AS load, i % 7 AS tag
FROM generate_series(1, 103680) AS i WHERE i NOT BETWEEN 25920 AND 34559;
INSERT INTO loads VALUES (-1, 1, NULL, 5, 0), (-2, 1, 'infinity', 6, 0), (-3, 2, '-infinity', 7, 0), (-4, 9, NULL, NULL, 0);
CREATE INDEX loads_time ON loads USING threesided (taken, load) WITH (upper = :upper);
CREATE INDEX loads_machine ON loads USING threesided (machine, taken, load) WITH (upper = :upper);
CREATE INDEX loads_id ON loads USING threesided (id, load) WITH (upper = :upper);
VACUUM ANALYZE loads;

-- The rows, and how many the query read of the table. It must take the path, and not change over.
CREATE FUNCTION picked(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO plan;
    RETURN split_part(verify(query, false), ':', 1) || ' from ' || coalesce((
        SELECT sum((node ->> 'Actual Rows')::numeric)::bigint::text
        FROM jsonb_path_query(plan, 'strict $.** ? (@."Custom Plan Provider" == "threesided first of each")') AS node
        WHERE coalesce(measured(query, 'Changeovers'), 0) = 0), 'all');
END
$$;

EXPLAIN (COSTS OFF) SELECT DISTINCT ON (machine) * FROM loads WHERE taken > '2010-11-05' ORDER BY machine, load DESC;

SELECT bucket, picked(format('SELECT %s, min(load), max(load) FROM loads GROUP BY 1', bucket)) FROM unnest(ARRAY[
    $$date_trunc('day', taken)$$, $$taken::date$$, $$date_bin('12 hours', taken, '2001-01-01')$$,
    $$date_trunc('day', taken AT TIME ZONE 'America/St_Johns')$$, $$(taken AT TIME ZONE 'America/St_Johns')::date$$,
    $$date_trunc('day', taken, 'America/St_Johns')$$, $$date_trunc('week', taken AT TIME ZONE 'Asia/Tokyo') AT TIME ZONE 'Asia/Tokyo'$$,
    $$date_trunc('day', taken AT TIME ZONE INTERVAL '-3:30' + interval '6 hours')$$, $$extract(year FROM taken)$$,
    $$floor(extract(epoch FROM taken) / 43200) * 43200$$, $$to_timestamp(floor(date_part('epoch', taken) / 86400) * 86400)$$,
    $$to_char(date_trunc('day', taken), 'Dy')$$, $$id / 10000$$, $$(id - 5000) / 10000 * 10000$$, $$ceil(id * 0.0001)$$,
    $$round(id / 9000.0)$$, $$trunc(id, -4)$$, $$(taken - interval '90 min')::date$$, $$to_char(taken, 'YYYY-MM-DD')$$,
    $$extract(isodow FROM taken)$$, $$date_trunc('week', taken + interval '1 day') - interval '1 day'$$,
    $$date_trunc('day', to_timestamp(id * 10))$$, $$date_bin('1 day', taken, date_trunc('day', now()))$$,
    $$((taken AT TIME ZONE 'UTC')::timestamptz AT TIME ZONE 'America/St_Johns')::date$$, $$'machine ' || machine$$]) AS bucket;

-- A plan that relies on UTC is still right in another zone.
PREPARE shifted AS SELECT (taken + interval '1 day')::date, min(load) FROM loads GROUP BY 1;
SELECT measured('EXECUTE shifted', 'Changeovers');

-- The date goes back there, so one day has two runs of rows. This row is the only one of its kind in the second.
UPDATE loads SET load = -1 WHERE taken = '2010-11-07 03:00+00';
SET timezone = 'America/St_Johns';
SELECT outline('EXECUTE shifted') LIKE '%Custom%', answer('EXECUTE shifted', false) =
    answer_without_index($$SELECT (taken + interval '1 day')::date, min(load) FROM loads GROUP BY 1$$, false);
SELECT picked($$SELECT (taken - interval '5 hours')::date, min(load), max(taken) FROM loads GROUP BY 1$$);
SELECT picked('SELECT taken::date, min(load) FROM loads GROUP BY 1');
SELECT taken::date, min(load) FROM loads WHERE taken > '2010-11-05' GROUP BY 1 HAVING min(load) < 0;
SELECT picked($$SELECT date_trunc('hour', taken AT TIME ZONE 'America/St_Johns'), max(load) FROM loads WHERE taken BETWEEN '2010-11-06' AND '2010-11-09' GROUP BY 1$$);
SET timezone = 'UTC';

SELECT query, picked(query) FROM unnest(ARRAY[
    $$SELECT machine, min(load), max(taken), min(taken) FROM loads GROUP BY 1$$,
    $$SELECT machine, taken::date, max(load) - min(load) FROM loads WHERE machine IN (1, 2) GROUP BY 1, 2 HAVING max(load) > 99950$$,
    $$SELECT taken::date, max(load) FROM loads WHERE tag = 3 AND (taken < '2010-11-03' OR taken > '2010-11-08') GROUP BY 1$$,
    $$SELECT DISTINCT machine FROM loads$$, $$SELECT DISTINCT taken::date FROM loads WHERE machine = 2$$,
    $$SELECT machine FROM loads WHERE load > 50000 GROUP BY 1$$,
    $$SELECT DISTINCT ON (machine) * FROM loads ORDER BY machine, taken DESC NULLS LAST$$,
    $$SELECT DISTINCT ON (machine) * FROM loads WHERE load IS NOT NULL ORDER BY machine, load, id$$,
    $$SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY machine ORDER BY load, taken) AS n FROM loads) AS s WHERE n <= 3$$,
    $$SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY taken::date ORDER BY taken) AS n FROM loads WHERE id > 0) AS s WHERE n = 1$$,
    $$SELECT * FROM (SELECT *, rank() OVER w AS n, dense_rank() OVER w FROM loads WINDOW w AS (PARTITION BY machine ORDER BY load)) AS s WHERE 20 > n$$
]) AS query;

SET plan_cache_mode = force_generic_plan;
PREPARE best (integer) AS SELECT id FROM (SELECT *, row_number() OVER (PARTITION BY machine ORDER BY load, taken) AS n FROM loads) AS s WHERE n <= $1;
SELECT k, cardinality(answer(query, false)), outline(query) LIKE '%Custom%'
FROM unnest(ARRAY['2', '50', '0', '-1', 'NULL']) AS k, format('EXECUTE best(%s)', k) AS query;
RESET plan_cache_mode;
SELECT picked($$SELECT m, (SELECT sum(top) FROM (SELECT max(load) AS top FROM loads WHERE machine = m GROUP BY taken::date) AS s) FROM generate_series(0, 3) AS m$$);

-- The bucket of a row that is dead or filtered out is never worked out, so it raises no error.
INSERT INTO loads VALUES (2147483647, 1, '2010-11-02', 1, 0), (2147483646, 1, '2010-11-02', 1, 99);
DELETE FROM loads WHERE id = 2147483647;
SELECT picked('SELECT (id + 5000) / 10000, min(load) FROM loads WHERE tag < 99 GROUP BY 1');

-- A filter that fails the first rows of every piece.
SELECT verify(query, false) LIKE '%Custom%', measured(query, 'Changeovers') FROM unnest(ARRAY[
    'SELECT taken::date, max(load) FROM loads WHERE load / 2 < 10000 + tag GROUP BY 1',
    'SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY machine ORDER BY load DESC, taken DESC) AS n FROM loads WHERE load / 2 < 10000 OR machine = 1) AS s WHERE n <= 3']) AS query;

-- These need every row, or have too many groups.
SELECT query, picked(query) LIKE '% from all' AND outline(query) NOT LIKE '%Custom%' FROM unnest(ARRAY[
    $$SELECT date_trunc('minute', taken), min(load) FROM loads GROUP BY 1$$,
    $$SELECT taken::date, min(load), stddev(load) FROM loads GROUP BY 1$$, $$SELECT taken::date, min(tag) FROM loads GROUP BY 1$$,
    $$SELECT taken::date, min(load) FILTER (WHERE tag = 1) FROM loads GROUP BY 1$$, $$SELECT taken::date, tag, min(load) FROM loads GROUP BY 1, 2$$,
    $$SELECT taken::date, min(load::oid) FROM loads GROUP BY 1$$, $$SELECT machine, min(load) FROM loads GROUP BY ROLLUP (1)$$,
    $$SELECT extract(minute FROM taken), min(load) FROM loads GROUP BY 1$$, $$SELECT id % 3, min(load) FROM loads GROUP BY 1$$,
    $$SELECT (taken AT TIME ZONE 'MSK')::date, min(load) FROM loads GROUP BY 1$$,
    $$SELECT taken::date, min(load) FROM loads WHERE random() < 2 GROUP BY 1$$,
    $$SELECT n FROM (SELECT row_number() OVER w AS n, count(*) OVER (PARTITION BY machine) AS m FROM loads WINDOW w AS (PARTITION BY machine ORDER BY load)) AS s WHERE n <= 3 AND m > 9$$,
    $$SELECT n FROM (SELECT dense_rank() OVER (PARTITION BY machine ORDER BY load) AS n FROM loads) AS s WHERE n <= 3$$
]) AS query;

-- TimescaleDB's time_bucket is known by its extension, for which another stands in here.
CREATE FUNCTION time_bucket(width interval, at timestamptz) RETURNS timestamptz LANGUAGE plpgsql IMMUTABLE
AS $$ BEGIN RETURN date_bin(width, at, '2000-01-03 00:00+00'); END $$;
\set bucketed 'SELECT time_bucket(''1 day'', taken), max(load) FROM loads GROUP BY 1'
SELECT picked(:'bucketed');
BEGIN;
ALTER EXTENSION plpgsql ADD FUNCTION time_bucket;
UPDATE pg_extension SET extname = 'timescaledb' WHERE extname = 'plpgsql';
SELECT picked(:'bucketed');
ROLLBACK;

CREATE TABLE split_loads (tag integer, load integer, taken timestamptz, machine integer) PARTITION BY RANGE (taken);
CREATE TABLE early_loads (LIKE loads);
ALTER TABLE early_loads DROP id;
ALTER TABLE split_loads ATTACH PARTITION early_loads FOR VALUES FROM (MINVALUE) TO ('2010-11-07 12:00');
CREATE TABLE late_loads PARTITION OF split_loads DEFAULT;
INSERT INTO split_loads SELECT tag, load, taken, machine FROM loads;
CREATE INDEX ON split_loads USING threesided (taken, load) WITH (upper = :upper);
VACUUM ANALYZE split_loads;
SELECT picked('SELECT taken::date, min(load), max(load) FROM split_loads GROUP BY 1');
SELECT picked('SELECT * FROM (SELECT *, rank() OVER (PARTITION BY taken::date ORDER BY load) AS n FROM split_loads WHERE load > -5) AS s WHERE n <= 2');

-- Counts.
VACUUM (INDEX_CLEANUP ON) loads;
SELECT rest, verify(query), measured(query, 'Counted in Pages')
FROM unnest(ARRAY[$$loads WHERE taken > '2010-11-03' AND load < 50000$$, $$loads WHERE machine = 2$$,
                  $$loads WHERE load IS NULL OR load > 50000$$, $$loads WHERE taken < '2010-11-03' OR load < 9000$$,
                  $$split_loads WHERE taken > '2010-11-03' AND load < 50000$$,
                  $$loads WHERE taken > '2010-11-03' AND load % 2 = 0$$, $$loads WHERE taken > '2010-11-03' AND tag = 1$$]) AS rest,
     concat('SELECT count(*) FROM ' || rest) AS query;
-- The bounds that PostgreSQL derives from a pattern say less than the pattern.
CREATE TABLE labels AS SELECT (chr(97 + i % 2) || i % 7) COLLATE "C" AS label, i AS x, i AS y FROM generate_series(1, 20000) AS i;
CREATE INDEX ON labels USING threesided (label, x, y) WITH (upper = :upper);
VACUUM ANALYZE labels;
SELECT verify(query), answer(query, true) FROM concat($$SELECT count(*) FROM labels WHERE label LIKE 'a%3'$$) AS query;
DROP TABLE labels;
\set counting 'SELECT count(*) FROM loads WHERE id > 50000 AND load < 90000'
SELECT verify(query) FROM unnest(ARRAY[:'counting' || ' HAVING count(1) > 99999', 'SELECT count(*) * 2, count(1) FROM loads WHERE id > 9',
    'SELECT (SELECT count(*) FROM loads WHERE id > n * 20000) FROM generate_series(1, 3) AS n',
    'SELECT count(load) FROM loads WHERE id > 9', 'SELECT count(*) FILTER (WHERE load > 5) FROM loads WHERE id > 9']) AS query;
DELETE FROM loads WHERE id BETWEEN 60000 AND 61000;
UPDATE loads SET load = 95000 WHERE id BETWEEN 70000 AND 71000;
SELECT verify(:'counting'), measured(:'counting', 'Counted in Pages') BETWEEN 40000 AND 47000;
-- The executor must see each row, to lock its page.
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT verify(:'counting'), measured(:'counting', 'Counted in Pages');
SELECT picked('SELECT machine, max(load) FROM loads GROUP BY 1');
COMMIT;

-- A policy is a filter like any other.
CREATE ROLE regress_watcher;
GRANT SELECT ON loads TO regress_watcher;
ALTER TABLE loads ENABLE ROW LEVEL SECURITY;
CREATE POLICY tagged ON loads USING (tag = 1);
SET ROLE regress_watcher;
SELECT picked('SELECT machine, max(load) FROM loads GROUP BY 1'), split_part(verify(:'counting'), ':', 1), measured(:'counting', 'Counted in Pages');
RESET ROLE;
DROP TABLE loads, split_loads;
DROP ROLE regress_watcher;
