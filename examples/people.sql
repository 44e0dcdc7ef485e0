-- People by how often they are named. A name that is linked to a list counts under that entry.
SELECT coalesce(authority_name, value) AS person,
       count(*) AS mentions,
       count(DISTINCT page_id) AS pages
FROM entities
WHERE type = 'PER' AND person <> ''
GROUP BY person
ORDER BY mentions DESC, person
