-- The least confident pages first. A page that a person checked has a confidence of 1.
-- One that has ink and gave no text has 0, and a blank one none.
SELECT source, frame, confidence, line_count
FROM pages
WHERE confidence < 1
ORDER BY confidence, page_id
