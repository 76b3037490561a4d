-- Conditions on x and y.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
SET timezone = 'UTC';

-- With default settings.
SELECT verify($$SELECT time, score FROM readings WHERE time BETWEEN '2024-01-10' AND '2024-02-10' AND score <= 0.002$$);
SELECT verify($$SELECT * FROM readings WHERE time BETWEEN '2024-01-10' AND '2024-02-10' AND score >= 0.9995$$);
SELECT verify($$SELECT * FROM readings WHERE score < 0.001 OR score > 0.999$$);
SELECT verify($$SELECT time FROM readings WHERE time > '2024-03-01' AND score IS NULL$$);
-- A sequential scan still wins when most of the table matches.
SELECT verify($$SELECT * FROM readings WHERE time > '2024-01-02' AND score <= 0.95$$);

-- Every mix of conditions on extreme values, by each kind of scan.
CREATE TABLE extremes (x bigint, y float8);
INSERT INTO extremes
SELECT x, y
FROM unnest('{-9223372036854775808,-1,0,1,9223372036854775807,NULL}'::bigint[]) AS x,
     unnest('{-Infinity,-1,-0,0,1,Infinity,NaN,NULL}'::float8[]) AS y, generate_series(1, 12);
CREATE INDEX extremes_index ON extremes USING threesided (x, y) WITH (upper = :upper, fillfactor = 10);
VACUUM ANALYZE extremes;
CREATE VIEW mixes AS
SELECT format('SELECT * FROM extremes WHERE x %s AND y %s', on_x, on_y) AS query
FROM unnest(ARRAY['IS NULL', 'IS NOT NULL', '< 0', '= 9223372036854775807', '> 9223372036854775807',
                  '>= -9223372036854775808', 'BETWEEN -1 AND 1', '> 0::int2 AND x > -1', 'BETWEEN 1 AND -1',
                  '= ANY (''{1,NULL,-1,1}'')', '<= ANY (''{}'')']) AS on_x,
     unnest(ARRAY['IS NULL', 'IS NOT NULL', '<= 0', '< ''-0''', '= 0', '> ''Infinity''', '>= ''NaN''', '< ''NaN''',
                  '> ''-Infinity'' AND y < 1::float4', 'IN (1, ''NaN'')', '> ANY (''{0,1}'')']) AS on_y;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT substring(verify(query) FROM '(?:\w+ )+extremes_index'), count(*) FROM mixes GROUP BY 1;
SET enable_indexonlyscan = off;
SELECT substring(verify(query) FROM '(?:\w+ )+extremes_index'), count(*) FROM mixes GROUP BY 1;
SET enable_indexscan = off;
RESET enable_bitmapscan;
SELECT substring(verify(query) FROM '(?:\w+ )+extremes_index'), count(*) FROM mixes GROUP BY 1;
RESET enable_indexscan;
RESET enable_indexonlyscan;
SET enable_bitmapscan = off;

-- NULL shares no value with infinity or the largest integer, in any order.
SELECT verify(format('SELECT y + 0 FROM extremes ORDER BY y %s', direction))
FROM unnest(ARRAY['ASC', 'DESC', 'ASC NULLS FIRST', 'DESC NULLS LAST']) AS direction;
SELECT verify('SELECT x, y + 0 FROM extremes ORDER BY y, x');
SELECT verify('SELECT x, y + 0 FROM extremes ORDER BY y DESC, x DESC');

-- No key, and a NULL key in a generic plan.
SELECT verify('SELECT count(*) FROM extremes');
SET plan_cache_mode = force_generic_plan;
PREPARE bounded (bigint, float8) AS SELECT count(*) FROM extremes WHERE x >= $1 AND y <= $2;
SELECT outline('EXECUTE bounded(NULL, 0)');
EXECUTE bounded(NULL, 0);
EXECUTE bounded(0, NULL);
EXECUTE bounded(0, 0);

-- Dates and times of other types stay conditions, also where clocks change.
CREATE TABLE clock AS
SELECT at::date AS day, at AS local, at AT TIME ZONE 'UTC' AS instant, 0 AS y
FROM (SELECT generate_series(start - interval '2 days', start + interval '2 days', '20 minutes')
      FROM unnest('{2018-02-18,2018-11-04}'::timestamp[]) AS start
      UNION ALL VALUES (timestamp '-infinity'), ('infinity'), ('4714-11-24 BC'), ('294276-12-31')) AS times (at);
CREATE INDEX clock_day ON clock USING threesided (day, y) WITH (upper = :upper);
CREATE INDEX clock_local ON clock USING threesided (local, y) WITH (upper = :upper);
CREATE INDEX clock_instant ON clock USING threesided (instant, y) WITH (upper = :upper);
SET timezone = 'America/Sao_Paulo';
SELECT split_part(verify(format('SELECT * FROM clock WHERE %s %s %s', name, operator, operand)), ': ', 2), count(*)
FROM unnest('{day,local,instant}'::text[]) AS name, unnest('{<,<=,=,>=,>}'::text[]) AS operator,
     (SELECT format('%s %L', type, value)
      FROM unnest('{date,timestamp,timestamptz}'::text[]) AS type,
           unnest('{2018-11-04,2018-11-04 00:20,2018-11-04 03:20+00,2018-02-17 23:20,2018-02-18 01:20+00,2018-02-18 02:00+00,2018-06-01,infinity,-infinity}'::text[]) AS value
      UNION ALL VALUES ('date ''5000000-01-01'''), ('timestamp ''294276-12-31 23:00'''), ('timestamptz ''4714-11-24 00:00+00 BC''')) AS operands (operand)
GROUP BY 1 ORDER BY 1;
