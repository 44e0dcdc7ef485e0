-- The least confident pages first. A page that a person corrected has a confidence of 1.
SELECT source, frame, confidence, line_count
FROM pages
WHERE confidence < 1
ORDER BY confidence, page_id
