-- Group columns, types, INCLUDE, and expression and partial indexes.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE TYPE tier AS ENUM ('gold', 'bronze');
ALTER TYPE tier ADD VALUE 'silver' BEFORE 'bronze';
CREATE DOMAIN price AS numeric(12, 2) CHECK (VALUE >= 0);
CREATE TABLE sales AS
SELECT i AS id, i % 40 AS tenant, ('shop ' || i % 7)::varchar(20) AS shop, (enum_range(NULL::tier))[i % 3 + 1] AS tier,
       i % 2 = 0 AS paid, date '2020-01-01' + i / 100 AS day, (noise(i) * 1e6)::price AS price,
       jsonb_build_object('n', i) AS note
FROM generate_series(1, 80000) AS i;
ALTER TABLE sales ALTER price SET STATISTICS 400;
CREATE INDEX sales_tenant ON sales USING threesided (tenant, day, price) INCLUDE (id, note) WITH (upper = :upper);
VACUUM ANALYZE sales;

-- With default settings.
SELECT verify($$SELECT id, note, price FROM sales WHERE tenant = 3 AND day > '2020-06-01' AND price < 20000$$);
SELECT verify($$SELECT * FROM sales WHERE tenant = 3 AND day > '2020-06-01' ORDER BY price DESC LIMIT 5$$);
SELECT verify($$SELECT * FROM sales WHERE tenant = ANY ('{3,17,29}') AND day > '2020-06-01' ORDER BY price LIMIT 5$$);
SELECT verify($$SELECT id FROM sales WHERE tenant BETWEEN 5 AND 9 AND day > '2020-06-01' AND price < 5000$$);
SELECT verify($$SELECT id FROM sales WHERE day > '2020-06-01' AND price < 1000$$);
SELECT verify($$SELECT id FROM sales WHERE day > '2020-06-01' ORDER BY price LIMIT 5$$);

DROP INDEX sales_tenant;
CREATE INDEX sales_kinds ON sales USING threesided (shop, tier, paid, day, price) WITH (upper = :upper);
SELECT verify($$SELECT shop, tier, paid, price FROM sales WHERE shop = 'shop 2' AND tier = 'silver' AND paid ORDER BY price LIMIT 5$$);
SELECT verify($$SELECT shop, paid FROM sales WHERE shop = 'shop 2' AND tier = 'gold' AND NOT paid AND price < 50000$$);
SELECT verify($$SELECT shop, tier FROM sales WHERE shop > 'shop 4' AND tier < 'bronze' AND price < 2000$$);

DROP INDEX sales_kinds;
CREATE INDEX sales_paid ON sales USING threesided (day, (price * 2)) WITH (upper = :upper) WHERE paid;
ANALYZE sales;
SELECT verify($$SELECT id FROM sales WHERE paid AND day > '2020-06-01' ORDER BY price * 2 LIMIT 5$$);
SELECT verify($$SELECT id FROM sales WHERE day > '2020-06-01' ORDER BY price * 2 LIMIT 5$$);

-- Each type as x and as y. Values that differ only beyond the first word are still in order,
-- and an index-only scan returns each as it was written.
SET enable_seqscan = off;
SET enable_bitmapscan = off;
CREATE FUNCTION try_type(type text, samples text[]) RETURNS SETOF text LANGUAGE plpgsql SET enable_sort = off AS $$
BEGIN
    EXECUTE format('CREATE TABLE typed AS SELECT x::%1$s, y::%1$s FROM unnest($1) AS x, unnest($1) AS y, generate_series(1, 9)', type) USING samples;
    CREATE INDEX typed_index ON typed USING threesided (x, y) WITH (fillfactor = 10);
    RETURN NEXT verify(format('SELECT * FROM typed WHERE x >= %1$L AND y <= %1$L', samples[3]));
    RETURN NEXT verify('SELECT dense_rank() OVER (ORDER BY y DESC), rank() OVER (ORDER BY y DESC), y = ' || quote_literal(samples[3]) || ' FROM typed');
    PERFORM threesided_check('typed_index');
    DROP TABLE typed;
END
$$;
SELECT type, try_type(type, samples) FROM (VALUES
    ('int2', '{-32768,-1,0,32767}'::text[]),
    ('float4', '{-Infinity,-0,0,1.1,NaN}'),
    ('numeric', '{-1.00000000000000000002,-1.00000000000000000001,1.00000000000000000001,1.0,1.00,1.00000000000000000002,NaN}'),
    ('time', '{00:00,11:59:59.999999,12:00,24:00}'),
    ('interval', '{-178000000 years,30 days,1 mon,720:00:01,177000000 years,178000000 years}'),
    ('money', '{-1.5,0,0.01,99999999}'),
    ('uuid', '{00000000000000000000000000000000,ffffffffffffffff0000000000000000,ffffffffffffffff0000000000000001,ffffffffffffffffffffffffffffffff}'),
    ('inet', '{10.0.0.0/8,10.0.0.1/8,10.0.0.1,::1,::2,::/0}'),
    ('cidr', '{10.0.0.0/8,10.0.0.0/16,10.1.0.0/16,::/0}')
) AS types (type, samples);

-- A long value is compressed. One that is still too long is refused, and nothing is lost.
CREATE TABLE notes (label text, x integer, y integer, body text);
CREATE INDEX notes_index ON notes USING threesided (label, x, y) INCLUDE (body) WITH (upper = :upper);
INSERT INTO notes SELECT repeat(chr(65 + i % 20), 880), i, i % 13, repeat('long ', 2000) || i FROM generate_series(1, 300) AS i;
INSERT INTO notes VALUES (repeat('a', 1000), 1, 1, '');
INSERT INTO notes SELECT 'a', 1, 1, string_agg(md5(i::text), '') FROM generate_series(1, 100) AS i;
SELECT verify('SELECT * FROM notes WHERE y <= 1');
ALTER TABLE notes ALTER body SET STORAGE EXTERNAL;
SELECT threesided_check('notes_index');
