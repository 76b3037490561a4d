-- Queries that the index must not make slower, with default settings and B-trees present.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
SET default_statistics_target = 400;

-- A B-tree keeps what it does as well or better.
CREATE TABLE visits AS
SELECT i AS at, floor(noise(i) * 9000)::int AS guest, noise(i, 1) AS spent, floor(noise(i, 2) * 30000)::int AS page,
       CASE WHEN i BETWEEN 30000 AND 36000 THEN 500 WHEN noise(i, 3) < 0.01 THEN 503 ELSE 200 END AS status
FROM generate_series(1, 120000) AS i;
CREATE INDEX visits_at ON visits (at);
CREATE INDEX visits_spent ON visits (spent);
CREATE INDEX visits_page ON visits (page);
CREATE INDEX ours_guest ON visits USING threesided (guest, at, spent) WITH (upper = :upper);
CREATE INDEX ours_spent ON visits USING threesided (at, spent) WITH (upper = :upper);
CREATE INDEX ours_page ON visits USING threesided (at, page) WITH (upper = :upper);
CREATE INDEX ours_status ON visits USING threesided (at, status) WITH (upper = :upper);
VACUUM ANALYZE visits;
SELECT rest, outline('SELECT * FROM visits WHERE ' || rest) LIKE '%ours%'
FROM unnest(ARRAY['at = 777', 'spent = 0.5', 'page = 15000', 'page IN (5, 20000)', 'at IN (5, 50000, 90000)',
                  '(spent, at) > (0.5, 0) ORDER BY spent, at LIMIT 10']) AS rest;

-- A few visits saved do not pay for thousands of entries.
SELECT outline('SELECT * FROM visits WHERE page BETWEEN 15000 AND 15009 AND at > 5 AND status > 500');

-- A LIMIT does not help a scan that something above reads to its end.
DROP INDEX visits_spent;
SELECT query, outline(query) LIKE '%Sort%' FROM unnest(ARRAY[
    'SELECT *, sum(spent) OVER () FROM visits WHERE at > 90000 ORDER BY spent LIMIT 9',
    'SELECT *, ntile(4) OVER (ORDER BY spent) FROM visits WHERE at > 90000 LIMIT 9',
    'SELECT *, count(*) OVER () FROM (SELECT * FROM visits WHERE at > 90000 ORDER BY spent) AS v LIMIT 9',
    'SELECT *, count(*) OVER () FROM (SELECT * FROM visits WHERE at > 90000 ORDER BY spent LIMIT 9) AS v',
    'SELECT *, rank() OVER (ORDER BY spent) FROM visits WHERE at > 90000 LIMIT 9']) AS query;

-- Values of y that come in a burst.
SELECT rest, estimated_rows('SELECT * FROM visits WHERE at BETWEEN 1000 AND 119000 AND ' || rest) BETWEEN 4000 AND 12000
FROM unnest(ARRAY['status = 500', 'status >= 500', 'status > 400 AND status < 502']) AS rest;
SELECT estimated_rows('SELECT * FROM visits WHERE at BETWEEN 31000 AND 35000 AND status = 500') BETWEEN 3000 AND 5000;
-- Entries of dead rows do not raise an estimate.
DELETE FROM visits WHERE at BETWEEN 30500 AND 35500;
ANALYZE visits;
SELECT estimated_rows('SELECT * FROM visits WHERE at BETWEEN 31000 AND 35000 AND status = 500') < 100;
DROP TABLE visits;

-- Jobs that one statement made tie, so a B-tree that has the whole order keeps the query.
CREATE TABLE batch AS SELECT i AS id, i > 40000 AS is_open, 1 AS priority, least(i, 40000) AS due FROM generate_series(1, 50000) AS i;
CREATE INDEX batch_order ON batch (is_open, priority, due, id);
CREATE INDEX ours_batch ON batch USING threesided (is_open, due, priority) WITH (upper = :upper);
ANALYZE batch;
SELECT outline('SELECT * FROM batch WHERE is_open AND due < 99999 ORDER BY priority, due, id LIMIT 10 FOR UPDATE');
DROP TABLE batch;

-- One bound under a partial index, which the statistics of the whole table say little about.
CREATE TABLE mail AS
SELECT i AS id, i % 3 AS lane, i <= 70000 AS is_sent, CASE WHEN i <= 70000 OR i > 99990 THEN -i ELSE i END AS due
FROM generate_series(1, 100000) AS i;
CREATE INDEX mail_order ON mail (lane, id) WHERE NOT is_sent;
CREATE INDEX ours_mail ON mail USING threesided (due, lane) WITH (upper = :upper) WHERE NOT is_sent;
VACUUM ANALYZE mail;
SELECT estimated_rows('SELECT * FROM mail WHERE NOT is_sent AND due < 0');
SELECT verify('SELECT * FROM mail WHERE NOT is_sent AND due < 0 ORDER BY lane, id LIMIT 100') LIKE '10 rows%ours_mail%';
DROP TABLE mail;

-- A search for one match gains nothing from a bitmap of them all.
CREATE TABLE pairs AS SELECT noise(i) AS a, noise(i, 1) AS b FROM generate_series(1, 5000) AS i;
CREATE INDEX ours_pairs ON pairs USING threesided (a, b) WITH (upper = :upper);
VACUUM ANALYZE pairs;
SET threesided.enable_skyline_join = off;
SELECT outline('SELECT * FROM pairs AS o WHERE NOT EXISTS (SELECT FROM pairs WHERE a < o.a AND b <= o.b OR b < o.b AND a <= o.a)');
RESET threesided.enable_skyline_join;
DROP TABLE pairs;

-- The intervals hold every point in the first quarter of the probes, and no other.
CREATE TABLE spans AS SELECT i * 10 AS lo, i * 10 + 9 AS hi FROM generate_series(0, 24999) AS i;
CREATE INDEX ours_spans ON spans USING threesided (lo, hi) WITH (upper = :upper);
CREATE TABLE probes AS SELECT i * 100 AS at FROM generate_series(1, 10000) AS i;
VACUUM ANALYZE spans, probes;
SELECT estimated_rows('SELECT * FROM probes WHERE EXISTS (SELECT FROM spans WHERE at BETWEEN lo AND hi)') BETWEEN 2000 AND 3000,
       estimated_rows('SELECT * FROM probes WHERE NOT EXISTS (SELECT FROM spans WHERE at BETWEEN lo AND hi)') BETWEEN 7000 AND 8000,
       estimated_rows('SELECT * FROM spans WHERE EXISTS (SELECT FROM probes WHERE at BETWEEN lo AND hi)') BETWEEN 2000 AND 10000;
DROP TABLE spans, probes;

-- A bitmap is for many rows.
CREATE TABLE samples AS SELECT floor(noise(i, 1) * 200000) AS at, noise(i) AS value, repeat('x', 20) AS note FROM generate_series(1, 200000) AS i;
CREATE INDEX ours_samples ON samples USING threesided (at, value) WITH (upper = :upper);
VACUUM ANALYZE samples;
SELECT verify(format('SELECT * FROM samples WHERE at > 20000 AND value < %s', bound)) FROM unnest(ARRAY[0.0005, 0.005]) AS bound;
DROP TABLE samples;

-- A bound that the index cannot test still rules out a value that = gives.
CREATE TABLE labels AS SELECT 'label ' || i % 3 AS label, i AS at, noise(i) AS value FROM generate_series(1, 30000) AS i;
CREATE INDEX ours_labels ON labels USING threesided (label, at, value) WITH (upper = :upper);
VACUUM ANALYZE labels;
SELECT verify(query), measured(query, 'Shared Hit Blocks') = 0
FROM unnest(ARRAY['label 0', 'label 1']) AS bound,
     format($$SELECT * FROM labels WHERE label = 'label 1' AND label <= %L AND at < 900 AND value < 0.5$$, bound) AS query;
DROP TABLE labels;

-- A join that is expected to need many entries does not change over before it has had them.
CREATE TABLE owners AS SELECT i AS id, md5(i::text) AS name FROM generate_series(0, 6000) AS i;
ALTER TABLE owners ADD PRIMARY KEY (id);
CREATE TABLE owned AS SELECT i AS at, i / 1000.0 + noise(i) AS level, floor(noise(i, 1) * 6000)::int AS owner FROM generate_series(1, 100000) AS i;
CREATE INDEX ours_owned ON owned USING threesided (at, level) WITH (upper = :upper);
VACUUM ANALYZE owners, owned;
SET enable_memoize = off;
SELECT verify(query), measured(query, 'Changeovers')
FROM concat('SELECT * FROM owners JOIN owned ON owner = id WHERE at > 50000 AND level > 37 ORDER BY at DESC LIMIT 5000') AS query;
DROP TABLE owners, owned;
