-- The highest election ID that a gNMI client has sent for each role: the role quoted, the ID as 32 hexadecimal digits.
CREATE TABLE elections (
    role     {{name}} PRIMARY KEY,
    election TEXT NOT NULL
) {{clustered}};
