-- Pages that nobody has corrected, the least confident first.
SELECT source, frame, confidence, line_count
FROM pages
WHERE origin IS DISTINCT FROM 'human' AND confidence IS NOT NULL
ORDER BY confidence, page_id
