using System.Text;

namespace AsyncDb.Sql;

/// <summary>Turns a statement's placeholders into the one style that its database knows, numbered from 1 without gaps.</summary>
internal static class PlaceholderRewriter
{
    public static SqlStatement Rewrite(string sql, StatementSplitter statement, SqlDialect dialect, ArgumentStyle style, SlotTable table)
    {
        var placeholders = statement.Placeholders;
        var asWritten = dialect == SqlDialect.Postgres && (style == ArgumentStyle.None || UsesDollarNumbers(placeholders));
        foreach (var placeholder in placeholders)
        {
            var binds = placeholder.Kind switch
            {
                TokenKind.DollarNumber => true,
                TokenKind.DoubleQuestion => false,
                TokenKind.Name => !asWritten && style == ArgumentStyle.Named,
                _ => !asWritten && (style != ArgumentStyle.Named || dialect != SqlDialect.Postgres),
            };
            if (binds)
            {
                table.Assign(placeholder);
            }
            else if (dialect == SqlDialect.Postgres && placeholder.StartsWithLoneAt)
            {
                table.NoteUnbound(placeholder);
            }
        }

        var slots = DistinctSlots(placeholders);
        if (asWritten && (slots.Length == 0 || slots[^1] == slots.Length - 1))
        {
            return SqlStatement.Create(sql, statement, dialect, slots);
        }

        var text = new StringBuilder();
        var anchors = new List<int>();
        var copied = statement.Start;
        foreach (var placeholder in placeholders)
        {
            if (placeholder.Slot < 0 && (asWritten || placeholder.Kind != TokenKind.DoubleQuestion))
            {
                continue;
            }

            text.Append(sql, copied, placeholder.Start - copied);
            copied = placeholder.End;
            if (placeholder.Slot < 0)
            {
                text.Append('?');
            }
            else
            {
                // Without the spaces, "limit?" would become the one word "limit$1".
                text.Append(text.Length > 0 && SqlLexer.IsWordPart(text[^1]) ? " " : "");
                anchors.Add(text.Length);
                anchors.Add(placeholder.Start);
                text.Append(dialect == SqlDialect.Postgres ? "$" : "@p").Append(Array.BinarySearch(slots, placeholder.Slot) + 1);
                text.Append(copied < statement.End && SqlLexer.IsWordPart(sql[copied]) ? " " : "");
            }

            anchors.Add(text.Length);
            anchors.Add(copied);
        }

        text.Append(sql, copied, statement.End - copied);
        return SqlStatement.Create(sql, statement, dialect, slots, text.ToString(), anchors.ToArray());
    }

    private static bool UsesDollarNumbers(List<Placeholder> placeholders)
    {
        foreach (var placeholder in placeholders)
        {
            if (placeholder.Kind == TokenKind.DollarNumber)
            {
                return true;
            }
        }

        return false;
    }

    private static int[] DistinctSlots(List<Placeholder> placeholders)
    {
        var slots = new int[placeholders.Count];
        for (var i = 0; i < slots.Length; i++)
        {
            slots[i] = placeholders[i].Slot;
        }

        Array.Sort(slots);
        var count = 0;
        foreach (var slot in slots)
        {
            if (slot >= 0 && (count == 0 || slots[count - 1] != slot))
            {
                slots[count++] = slot;
            }
        }

        Array.Resize(ref slots, count);
        return slots;
    }
}
