-- Intervals as OVERLAPS, as ranges and with open ends, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
SET timezone = 'UTC';
SET default_statistics_target = 200;

CREATE TABLE stays AS
SELECT i AS id, i % 3 AS room, opens, opens + floor(noise(i) * 12) * interval '5 min' AS closes
FROM generate_series(1, 50000) AS i, LATERAL (SELECT timestamp '2025-01-01' + i * interval '5 min' AS opens) AS o;
INSERT INTO stays SELECT 0, 0, a, b
FROM unnest('{NULL,-infinity,2025-02-01,2025-03-01 12:00,2025-03-01 12:30,2025-03-01 13:00,2025-04-01,infinity}'::timestamp[]) AS a,
     unnest('{NULL,-infinity,2025-02-01,2025-03-01 12:00,2025-03-01 12:30,2025-03-01 13:00,2025-04-01,infinity}'::timestamp[]) AS b;
CREATE TABLE proper AS SELECT *, tsrange(opens, closes) AS during FROM stays WHERE (opens <= closes) IS NOT FALSE;
INSERT INTO proper (id, opens, closes) VALUES (-1, '2025-01-01', '2025-01-01');
CREATE INDEX stays_span ON stays USING threesided (opens, closes) WITH (upper = :upper);
CREATE INDEX proper_span ON proper USING threesided (opens, closes) WITH (upper = :upper);
CREATE INDEX proper_during ON proper USING threesided (lower(during), upper(during)) WITH (upper = :upper);
CREATE TABLE asked AS SELECT timestamp '2025-03-01 12:00' + i * interval '7 hours' AS since, i % 3 AS room FROM generate_series(0, 9) AS i;
INSERT INTO asked VALUES (NULL, 0);
VACUUM ANALYZE stays, proper, asked;

\set noon 'timestamp ''2025-03-01 12:00'''
EXPLAIN (COSTS OFF) SELECT * FROM proper WHERE tsrange(opens, closes) @> :noon;

-- Each stands for a few rows, which take a few pages.
CREATE FUNCTION try(source text, conditions text[]) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT format('%s: %s, %s', condition, verify(query), estimated_rows(query) < 500)
    FROM unnest(conditions) AS condition,
         format('SELECT * FROM %s WHERE %s', source, replace(replace(condition,
             '#1', 'timestamp ''2025-03-01 12:00'''), '#2', 'timestamp ''2025-03-01 13:00''')) AS query
$$;
SELECT try('stays', ARRAY['(opens, closes) OVERLAPS (#1, #2)', '(#2, #1) OVERLAPS (opens, closes)', '(closes, opens) OVERLAPS (#1, #1)',
    '(opens, closes) OVERLAPS (#1, interval ''1 hour'')', '(opens, closes) OVERLAPS (NULL::timestamp, #2)',
    '(opens, closes) OVERLAPS (#1::timestamptz, #2)', '(opens, coalesce(closes, ''infinity'')) OVERLAPS (#1, #2)',
    'opens <= #1 AND (closes IS NULL OR closes > #1)', 'opens <= #1 AND coalesce(closes, ''infinity'') > #1',
    '#1 BETWEEN coalesce(opens, ''-infinity'') AND coalesce(closes, #2)']);
SELECT try('proper', ARRAY['tsrange(opens, closes) @> #1', '#1 <@ tsrange(opens, closes, ''(]'')',
    'tsrange(opens, closes, ''[]'') && tsrange(#1, #2, ''[]'')', 'tsrange(#1, #2) && tsrange(opens, closes, ''()'')',
    'tsrange(opens, closes) @> tsrange(#1, #1, ''[]'')', 'tsrange(#1, #2) <@ tsrange(opens, closes)',
    'tsrange(opens, closes) && ''empty''', 'tsrange(opens, closes) && ''(,2025-01-01 01:00)''',
    'tstzrange(opens, coalesce(closes, ''infinity'')) @> #1::timestamptz',
    'during @> #1', 'during && tsrange(#1, #2)', 'during @> tsrange(#1, #2)']);

-- These match most rows, or may match an empty range anywhere, or bound no column.
SELECT condition, verify('SELECT id FROM proper WHERE ' || condition) FROM unnest(ARRAY[$$during @> 'empty'::tsrange$$,
    $$tsrange(opens, closes) <@ '[2025-03-01,2025-03-02)'$$, $$during && '(,)'$$,
    $$(opens, closes) OVERLAPS (closes, '2025-01-02'::timestamp)$$,
    $$tsrange(opens, closes) @> (timestamp '2025-03-01' + 0 * random() * interval '1 s')$$]) AS condition;
SELECT split_part(verify($$SELECT id FROM proper WHERE during <@ '[2025-03-01,2025-03-02)'$$), ':', 1);

SELECT condition, verify(query), estimated_rows(query) < 5000 FROM unnest(ARRAY[
    '(opens, closes) OVERLAPS (since, since + interval ''1 hour'')', 'tsrange(opens, closes) @> since', 'during @> since',
    'during && tsrange(since, since + interval ''1 hour'') AND since IS NOT NULL', 'opens <= since AND (closes IS NULL OR closes > since)',
    'opens <= since AND coalesce(closes, ''infinity'') > since']) AS condition,
    concat('SELECT * FROM asked LEFT JOIN proper ON ' || condition) AS query;
SELECT verify('SELECT * FROM asked WHERE NOT EXISTS (SELECT FROM proper WHERE id > 0 AND during @> since)');

SET plan_cache_mode = force_generic_plan;
PREPARE meets (tsrange) AS SELECT * FROM proper WHERE tsrange(opens, closes) && $1;
PREPARE holds (tsrange) AS SELECT * FROM proper WHERE during @> $1;
SELECT name, value, outline(query), answer(query, false) = answer_without_index(format(written, value), false)
FROM (VALUES ('meets', 'SELECT * FROM proper WHERE tsrange(opens, closes) && %L'), ('holds', 'SELECT * FROM proper WHERE during @> %L::tsrange')) AS v (name, written),
     unnest(ARRAY['[2025-03-01 12:00,2025-03-01 12:10]', '[2025-06-22,)', 'empty', NULL]) AS value, format('EXECUTE %s(%L)', name, value) AS query;
SELECT measured('EXECUTE meets(''empty'')', 'Shared Hit Blocks'), measured('EXECUTE holds(NULL)', 'Shared Hit Blocks');
RESET plan_cache_mode;

-- With a group, with the ends the other way round, and in partitions.
CREATE TABLE split_stays (LIKE stays) PARTITION BY LIST (room);
CREATE TABLE first_stays PARTITION OF split_stays FOR VALUES IN (0, 1);
CREATE TABLE other_stays PARTITION OF split_stays DEFAULT;
INSERT INTO split_stays TABLE stays;
CREATE INDEX ON split_stays USING threesided (room, closes, opens) WITH (upper = :upper);
VACUUM ANALYZE split_stays;
SELECT try('split_stays', ARRAY['room = 0 AND (opens, closes) OVERLAPS (#1, #2)', 'room = 0 AND opens <= #1 AND coalesce(closes, #2) > #1']);
SELECT verify($$SELECT * FROM asked JOIN split_stays USING (room) WHERE (opens, closes) OVERLAPS (since, since + interval '1 hour')$$);

-- PostgreSQL moves the closed upper end of a range of integers up by one.
CREATE TABLE blocks AS SELECT i * 10 AS first, i * 10 + 9 AS last FROM generate_series(1, 30000) AS i;
CREATE INDEX blocks_span ON blocks USING threesided (first, last) WITH (upper = :upper);
VACUUM ANALYZE blocks;
SELECT try('blocks', ARRAY['int4range(first, last, ''[]'') @> int4range(500, 510)', 'int4range(first, last) @> int4range(500, 509)',
    'int4range(first, last, ''(]'') && int4range(509, 510, ''[]'')', 'int4range(first, last, ''[]'') @> 509']);

-- OVERLAPS casts dates. Many matches are fetched through a bitmap.
CREATE TABLE nights AS SELECT i AS id, first, first + i % 9 AS last FROM generate_series(1, 60000) AS i,
    LATERAL (SELECT date '2000-01-01' + floor(noise(i) * 2000)::int AS first) AS f;
CREATE INDEX nights_span ON nights USING threesided (first, last) WITH (upper = :upper);
VACUUM ANALYZE nights;
SELECT verify($$SELECT * FROM nights WHERE (first, last) OVERLAPS (date '2003-03-01', date '2003-03-20')$$);

-- A range's functions are not leakproof, so a policy comes first.
CREATE ROLE regress_clerk;
GRANT SELECT ON proper TO regress_clerk;
ALTER TABLE proper ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON proper USING (room = 1);
SET ROLE regress_clerk;
SELECT verify($$SELECT * FROM proper WHERE tsrange(opens, closes) @> timestamp '2025-03-01 12:00'$$);
RESET ROLE;
DROP TABLE stays, proper, asked, split_stays, blocks, nights;
DROP ROLE regress_clerk;
