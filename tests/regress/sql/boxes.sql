-- Two bounds on y, beside the B-trees that a table would have.
\pset format unaligned
\pset tuples_only on
\getenv upper THREESIDED_UPPER
SET max_parallel_workers_per_gather = 0;
SET default_statistics_target = 700;
CREATE TABLE deals AS
SELECT i AS id, i % 3 AS shop, i AS at, CASE WHEN i % 499 <> 0 THEN noise(i) * 1000 END AS price, floor(noise(i, 1) * 4)::int AS grade
FROM generate_series(1, 200000) AS i;
CREATE INDEX ON deals USING threesided (at, price) WITH (sides = 5);
CREATE INDEX deals_at ON deals (at);
CREATE INDEX deals_price ON deals (price);
CREATE INDEX deals_boxes ON deals USING threesided (at, price) WITH (sides = 4, upper = :upper);
VACUUM ANALYZE deals;
SELECT entries, slabs, slab_pages::float8 / pages BETWEEN 0.4 AND 0.6, guides FROM threesided_stats('deals_boxes');

CREATE FUNCTION pages_of(index regclass, query text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    before constant bigint := pg_stat_get_xact_blocks_fetched(index);
BEGIN
    PERFORM answer(query, true);
    RETURN pg_stat_get_xact_blocks_fetched(index) - before;
END
$$;

-- The counts of pages include planning.
SELECT verify(query), pages_of('deals_boxes', query) < 60 FROM unnest(ARRAY[
    'SELECT * FROM deals WHERE at BETWEEN 50000 AND 150000 AND price BETWEEN 500 AND 501',
    'SELECT at, price FROM deals WHERE at BETWEEN 50000 AND 70000 AND price BETWEEN 500 AND 510',
    'SELECT * FROM deals WHERE at BETWEEN 50000 AND 50500 AND price BETWEEN 300 AND 400',
    'SELECT count(*) FROM deals WHERE at BETWEEN 50000 AND 150000 AND price BETWEEN 500 AND 530',
    'SELECT * FROM deals WHERE at BETWEEN 50000 AND 70000 AND price > 500 ORDER BY price LIMIT 20',
    'SELECT * FROM deals WHERE at < 100000 AND (price, at) < (400, 77) ORDER BY price DESC, at DESC LIMIT 20',
    'SELECT * FROM deals WHERE at > 500 AND price BETWEEN 500 AND 510 ORDER BY at DESC LIMIT 20']) AS query;
SELECT verify('SELECT * FROM deals WHERE at < 20000 AND (price > 995 OR price IS NULL) ORDER BY price, at LIMIT 120');

-- A condition on one column stays with its B-tree.
SELECT outline('SELECT * FROM deals WHERE price BETWEEN 500 AND 500.01');
SELECT outline('SELECT * FROM deals WHERE price > 500 ORDER BY price LIMIT 5');

-- Skylines with a fourth side agree with those of an index without the copies.
CREATE INDEX deals_plain ON deals USING threesided (at, price);
SELECT answer(format(query, 'deals_boxes'), true) = answer(format(query, 'deals_plain'), true),
       pages_of('deals_boxes', format(query, 'deals_boxes')) * 2 < pages_of('deals_plain', format(query, 'deals_plain'))
FROM unnest(ARRAY[
    $$SELECT id FROM threesided_skyline(NULL::deals, %L, 'min', 'min', y_from => 500)$$,
    $$SELECT id FROM threesided_skyline(NULL::deals, %L, 'max', 'max', y_to => 500)$$,
    $$SELECT id FROM threesided_visible(NULL::deals, %L, 100000, 500) ORDER BY 1$$]) AS query;
DROP INDEX deals_boxes, deals_plain;

-- Groups and a rank list. A cursor deep in the ties costs no more than the first page.
CREATE INDEX deals_boxes ON deals USING threesided (shop, at, grade DESC, price, id) WITH (rank_columns = 3, sides = 4, upper = :upper);
ALTER INDEX deals_boxes SET (sides = 3);
INSERT INTO deals SELECT -id, shop, at, price + 0.5, grade FROM deals WHERE id % 100 = 7;
VACUUM ANALYZE deals;
SELECT verify(query), pages_of('deals_boxes', query) < 60 FROM unnest(ARRAY[
    'shop = 1 AND (grade < 2 OR grade = 2 AND (price, id) > (500, 0))',
    'shop = 1 AND grade = 3 AND price > 700',
    'shop IN (0, 2) AND (grade < 1 OR grade = 1 AND (price, id) > (500, 0))']) AS condition,
    format('SELECT * FROM deals WHERE at > 90000 AND %s ORDER BY grade DESC, price, id LIMIT 20', condition) AS query;
SELECT threesided_check('deals_boxes'), slabs > 0 FROM threesided_stats('deals_boxes');
REINDEX INDEX deals_boxes;
SELECT slabs, slab_pages FROM threesided_stats('deals_boxes');
DROP INDEX deals_boxes;

-- The copies do nothing for a column that a free one comes before.
CREATE INDEX deals_boxes ON deals USING threesided (at, grade, id, price) WITH (rank_columns = 3, sides = 4);
SELECT outline('SELECT * FROM deals WHERE at > 500 AND grade = 1 AND price BETWEEN 500 AND 501');
DROP INDEX deals_boxes, deals_price;

-- With slabs, all three columns can have two bounds.
CREATE INDEX deals_boxes ON deals USING threesided (id, at, price) WITH (slabs = on, sides = 4);
SELECT verify(query), pages_of('deals_boxes', query) < 100, threesided_check('deals_boxes')
FROM concat('SELECT id FROM deals WHERE id BETWEEN 20000 AND 160000 AND at BETWEEN 50000 AND 190000 AND price BETWEEN 500 AND 501') AS query;
DROP TABLE deals;
