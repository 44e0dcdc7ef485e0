-- Every record that names $person and $place, from the year $first to the year $last.
SELECT pages.source, records.record, records.date_min, records.text
FROM records
JOIN pages USING (page_id)
JOIN entities AS person USING (page_id, record)
JOIN entities AS place USING (page_id, record)
WHERE person.type = 'PER' AND contains(person.value, $person)
  AND place.type = 'LOC' AND coalesce(place.authority_name, place.value) = $place
  AND year(records.date_max) >= $first AND year(records.date_min) <= $last
GROUP BY ALL
ORDER BY records.date_min
