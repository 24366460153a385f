"""From records to summaries, tables, figures and the report page. No method runs here."""
