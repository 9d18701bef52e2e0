namespace AsyncDb.Sql;

/// <summary>Numbers a statement's parameters as SQLite will, so that its text can stay as written.</summary>
internal static class SqliteNumbering
{
    /// <summary>The value of <see cref="SqlStatement.Slots"/> for placeholders that have their slots.</summary>
    public static int[] Slots(string sql, List<Placeholder> placeholders)
    {
        var slots = new List<int>(placeholders.Count);
        Dictionary<string, int>? seen = null;
        foreach (var placeholder in placeholders)
        {
            if (placeholder.Kind != TokenKind.QuestionNumber)
            {
                // To SQLite $2 is a name like any other: it gets the next number when it first appears.
                if (placeholder.Kind == TokenKind.Question || (seen ??= []).TryAdd(sql[placeholder.Start..placeholder.End], slots.Count))
                {
                    slots.Add(placeholder.Slot);
                }

                continue;
            }

            while (slots.Count <= placeholder.Slot)
            {
                slots.Add(-1);
            }

            if (slots[placeholder.Slot] >= 0 && slots[placeholder.Slot] != placeholder.Slot)
            {
                throw RequestException.Usage(
                    $"SQLite would give ?{placeholder.Slot + 1} and an earlier placeholder of another style the same argument. Use one style.");
            }

            slots[placeholder.Slot] = placeholder.Slot;
        }

        return slots.ToArray();
    }
}
