-- How many records name each place, by the year in which the record's dates begin.
SELECT year(records.date_min) AS year,
       coalesce(authority_name, value) AS place,
       count(DISTINCT (page_id, record)) AS records
FROM entities
JOIN records USING (page_id, record)
WHERE type = 'LOC' AND place <> '' AND records.date_min IS NOT NULL
GROUP BY ALL
ORDER BY 1, 3 DESC, 2
