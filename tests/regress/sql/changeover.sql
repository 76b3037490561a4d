-- Ordered scans under a filter that is correlated with the order, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
SET default_statistics_target = 200;

-- The local sellers have the dear offers, and a few others. Rows repeat, and tie by the hundred.
CREATE TABLE offers (at integer, price integer, seller integer, is_local boolean, note text) WITH (fillfactor = 90);
INSERT INTO offers
SELECT at, price, at % 100 + CASE WHEN is_local THEN 0 ELSE 100 END, is_local, repeat('x', 20)
FROM generate_series(1, 60000) AS i, LATERAL (SELECT i / 2 AS at, floor(noise(i / 2) * 300) AS price) AS a,
     LATERAL (SELECT price >= 200 OR at % 5000 = 7 OR price = 0 AND at % 20 = 0 AS is_local) AS b;
CREATE INDEX offers_price ON offers USING threesided (at, price) WITH (upper = :upper);
CREATE TABLE sellers AS SELECT i AS seller, i < 100 AS is_near FROM generate_series(0, 20000) AS i;
ALTER TABLE sellers ADD PRIMARY KEY (seller);
VACUUM ANALYZE offers, sellers;

\set local 'SELECT * FROM offers WHERE at > 5 AND is_local'
EXPLAIN (COSTS OFF) :local ORDER BY price LIMIT 30;
SELECT verify(query), measured(query, 'Changeovers')
FROM unnest(ARRAY['at LIMIT 30', 'at LIMIT 5 OFFSET 40', 'seller, at LIMIT 30', 'seller, at LIMIT 5 OFFSET 40', 'at FETCH FIRST 31 ROWS WITH TIES',
                  'at LIMIT 30 FOR UPDATE']) AS rest, format('%s ORDER BY price, %s', :'local', rest) AS query;
SELECT verify(query), measured(query, 'Changeovers')
FROM concat('SELECT min(price) FROM offers WHERE at > 5 AND is_local AND at % 20 NOT IN (0, 7)') AS query;
-- The loss is bounded: the whole bet would visit the table 20,000 times.
SELECT measured(:'local' || ' ORDER BY price LIMIT 30', 'Shared Hit Blocks') < 5000;
-- A bet that is won.
SELECT verify(query), measured(query, 'Changeovers') FROM concat(:'local', ' ORDER BY price DESC, at DESC LIMIT 30') AS query;

-- Ties come in the order that the scan would have given them.
CREATE FUNCTION answer_of_whole_bet(query text) RETURNS text[] LANGUAGE sql SET enable_sort = off RETURN answer(query, true);
SELECT answer(query, true) = answer_of_whole_bet(query), measured(query, 'Changeovers')
FROM unnest(ARRAY['is_local ORDER BY price', 'seller >= 100 ORDER BY price DESC']) AS rest,
     format('SELECT ctid, * FROM offers WHERE at > 5 AND %s LIMIT 99', rest) AS query;

-- After an update in place, the index and the table give a row different TIDs.
UPDATE offers SET note = 'moved' WHERE at % 5000 = 7 OR at % 40 = 0;
SELECT verify(query), measured(query, 'Changeovers') FROM concat(:'local', ' ORDER BY price, at LIMIT 30') AS query;

-- Each run starts with the bet again.
SELECT verify(query, false), measured(query, 'Changeovers') FROM concat($$
    SELECT * FROM generate_series(0, 2) AS n, LATERAL (
        SELECT * FROM offers WHERE at > n AND (is_local OR n = 1) ORDER BY price, at LIMIT 30) AS best$$) AS query;

SET plan_cache_mode = force_generic_plan;
PREPARE cheapest (integer, bigint) AS SELECT * FROM offers WHERE at > $1 AND is_local ORDER BY price, at LIMIT $2;
SELECT answer(query, true) = answer_without_index(format('%s ORDER BY price, at LIMIT %s', :'local', rows), true),
       measured(query, 'Changeovers')
FROM unnest(ARRAY['40', '0']) AS rows, format('EXECUTE cheapest(5, %s)', rows) AS query;
SELECT measured('EXECUTE cheapest(5, NULL)', 'Actual Rows') = count(*) FROM (:local) AS all_local;
RESET plan_cache_mode;

BEGIN;
DECLARE best SCROLL CURSOR FOR SELECT at, price FROM offers WHERE at > 5 AND is_local ORDER BY price LIMIT 60;
MOVE 50 IN best;
FETCH BACKWARD 2 FROM best;
SELECT answer_without_index('SELECT at, price FROM offers WHERE at > 5 AND is_local ORDER BY price, at LIMIT 2 OFFSET 47', true);
COMMIT;

-- A join is a filter too.
SELECT verify(query), measured(query, 'Changeovers')
FROM unnest(ARRAY['true', 'note IS NOT NULL']) AS rest, format($$
    SELECT *, price + 1 FROM offers JOIN sellers USING (seller)
    WHERE (is_near OR sellers.seller > 5000) AND at > 5 AND %s ORDER BY price, at LIMIT 30$$, rest) AS query;

CREATE TABLE split_offers (LIKE offers) PARTITION BY RANGE (at);
CREATE TABLE early_offers PARTITION OF split_offers FOR VALUES FROM (MINVALUE) TO (15000);
CREATE TABLE late_offers PARTITION OF split_offers DEFAULT;
INSERT INTO split_offers TABLE offers;
CREATE INDEX ON split_offers USING threesided (at, price) WITH (upper = :upper);
ANALYZE split_offers;
SELECT verify(query), measured(query, 'Changeovers')
FROM concat('SELECT seller FROM split_offers WHERE is_local ORDER BY price, at LIMIT 30') AS query;

-- It cannot change over once more rows tie than it can remember.
SET cpu_operator_cost = 0.01;
\set many 'SELECT * FROM offers WHERE at > 5 AND (price < 3 OR is_local) ORDER BY price, at LIMIT 700'
SELECT verify(:'many'), measured(:'many', 'Changeovers');
SET work_mem = '64kB';
SELECT verify(:'many'), measured(:'many', 'Changeovers');
\set tied 'SELECT * FROM offers WHERE at > 5 AND (price < 1 OR is_local) ORDER BY price LIMIT 700'
UPDATE offers SET price = 0 WHERE price < 3;
SELECT count(*), max(price), measured(:'tied', 'Changeovers') FROM (:tied) AS found;
RESET work_mem;
SELECT count(*), max(price), measured(:'tied', 'Changeovers') FROM (:tied) AS found;
RESET cpu_operator_cost;

-- A B-tree may answer at once, under a value that planning cannot tell. Runs after the first know that it does.
CREATE TABLE ledger AS SELECT i AS id, i AS at, noise(i) AS amount FROM generate_series(1, 60000) AS i;
CREATE INDEX ON ledger (id);
CREATE INDEX ledger_amount ON ledger USING threesided (at, amount) WITH (upper = :upper);
VACUUM ANALYZE ledger;
SELECT verify(query), measured(query, 'Shared Hit Blocks') < pages FROM (VALUES
    ('SELECT * FROM ledger WHERE id > (SELECT max(id) - 20 FROM ledger) ORDER BY amount LIMIT 10', 200),
    ('SELECT (SELECT max(amount) FROM ledger WHERE id > 60000 - n) FROM generate_series(1, 50) AS n', 1500)) AS v (query, pages);
DROP TABLE ledger;

-- There is no changeover without a filter, nor under one that must not be run twice.
SELECT outline(format('SELECT * FROM offers %s ORDER BY price LIMIT 3', rest))
FROM unnest(ARRAY['WHERE at > 5', 'WHERE at > 5 OR at IS NULL', 'WHERE is_local AND pg_try_advisory_xact_lock(at)',
                  'WHERE is_local AND (SELECT pg_try_advisory_xact_lock(at))',
                  'JOIN sellers USING (seller) WHERE pg_try_advisory_xact_lock(at + is_near::int)']) AS rest;
-- Nor where a second run could give other rows.
SELECT outline(query) NOT LIKE '%Custom%' AND outline(query) LIKE '%offers_price%' FROM unnest(ARRAY[
    'SELECT xmax, * FROM offers WHERE is_local ORDER BY price LIMIT 30 FOR UPDATE',
    'SELECT * FROM offers JOIN sellers TABLESAMPLE BERNOULLI (1) USING (seller) ORDER BY price LIMIT 1',
    'SELECT * FROM offers JOIN (SELECT is_local, count(*) FROM split_offers GROUP BY 1) AS s USING (is_local) ORDER BY price LIMIT 1']) AS query;
DROP TABLE offers, sellers, split_offers;
