"""From other layouts of recurrent events to intervals."""
