CREATE TABLE products (id integer PRIMARY KEY, name text NOT NULL, price numeric NOT NULL);
CREATE TABLE orders (id integer PRIMARY KEY, product integer REFERENCES products (id), quantity integer);
INSERT INTO products VALUES (1, 'tea', 3.5), (2, 'coffee', 4.2), (3, 'cocoa', 3.9);
INSERT INTO orders VALUES (1, 1, 2), (2, 2, 1), (3, 2, 5), (4, 3, 1);
