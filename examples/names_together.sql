-- Pairs of people, by the number of records that name both.
WITH named AS (
    SELECT DISTINCT page_id, record, coalesce(authority_name, value) AS person
    FROM entities
    WHERE type = 'PER' AND person <> ''
)
SELECT one.person, two.person AS other, count(*) AS records
FROM named AS one
JOIN named AS two USING (page_id, record)
WHERE one.person < two.person
GROUP BY ALL
ORDER BY 3 DESC, 1, 2
