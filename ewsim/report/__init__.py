"""From numbers to what people look at: tables, figures and the report page."""
