"""The pages for data: files, the timetable and the log's wordings."""
