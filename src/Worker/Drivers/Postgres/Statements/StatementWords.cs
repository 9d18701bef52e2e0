using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>What the driver can tell about a statement without asking the server.</summary>
internal static class StatementWords
{
    /// <summary>Whether it may give columns other than the text of <c>show</c> and <c>explain</c>.</summary>
    public static bool MayGiveTypedRows(SqlStatement statement) => statement.Kind switch
    {
        StatementKind.Query => true,
        StatementKind.Write => !StartsWith(statement, "insert", "update", "delete") || Mentions(statement, "returning"),
        _ => StartsWith(statement, "fetch", "execute", "call"),
    };

    /// <summary>Whether prepared statements may be out of date, or gone, after it.</summary>
    public static bool MayChangeSchema(SqlStatement statement) => StartsWith(statement, "create", "alter", "drop", "do", "deallocate", "discard");

    public static bool Mentions(SqlStatement statement, string word) => statement.Text.Contains(word, StringComparison.OrdinalIgnoreCase);

    public static bool StartsWith(SqlStatement statement, params ReadOnlySpan<string> keywords)
    {
        var words = FirstWord(statement);
        foreach (var keyword in keywords)
        {
            if (words.Is(keyword))
            {
                return true;
            }
        }

        return false;
    }

    public static bool LocksRows(SqlStatement statement)
    {
        for (var words = FirstWord(statement); words.Next();)
        {
            if (words.Skip("for") && (words.Is("update") || words.Is("share") || words.Is("no") || words.Is("key")))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Whether it went as written, yet has a <c>?</c> where only a value can stand.</summary>
    public static bool LacksArguments(SqlStatement statement)
    {
        var words = FirstWord(statement);
        for (var previous = words; statement.Slots.Length == 0 && words.Next(); previous = words)
        {
            if (words.Kind is TokenKind.Question or TokenKind.QuestionNumber
                && (previous.Kind is TokenKind.Comma or TokenKind.OpenParenthesis or TokenKind.OpenBracket
                    || (previous.Kind == TokenKind.Other && statement.Text[previous.Start] != '@')
                    || previous.Is("select") || previous.Is("limit") || previous.Is("offset") || previous.Is("like") || previous.Is("between")))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Whether a parameter is all that stands in the parentheses of an <c>in</c>.</summary>
    public static bool HasLoneParameterAfterIn(SqlStatement statement)
    {
        for (var words = FirstWord(statement); words.Next();)
        {
            var ahead = words;
            if (ahead.Skip("in") && ahead.Kind == TokenKind.OpenParenthesis && ahead.Next() && ahead.Kind == TokenKind.DollarNumber
                && ahead.Next() && ahead.Kind == TokenKind.CloseParenthesis)
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Whether it is <c>insert into ... values ($1, $2, ...)</c>, so that each argument goes straight into one column.</summary>
    public static bool InsertsArgumentsAsTheyAre(SqlStatement statement)
    {
        var words = FirstWord(statement);
        if (!words.Is("insert"))
        {
            return false;
        }

        while (words.Next() && !words.Is("values"))
        {
            if (words.Kind == TokenKind.DollarNumber || words.Is("select") || words.Is("with"))
            {
                return false;
            }
        }

        var count = 0;
        for (words.Next(); words.Kind == (count == 0 ? TokenKind.OpenParenthesis : TokenKind.Comma); count++)
        {
            if (!words.Next() || words.Kind != TokenKind.DollarNumber || !words.Next())
            {
                return false;
            }
        }

        var isRowOfAll = words.Kind == TokenKind.CloseParenthesis && count == statement.Slots.Length;
        var endsThere = !words.Next() || words.Is("on") || words.Is("returning");
        while (words.Next() && words.Kind != TokenKind.DollarNumber)
        {
        }

        return isRowOfAll && endsThere && words.Kind == TokenKind.End;
    }

    public static bool HasWord(SqlStatement statement, string keyword)
    {
        var words = FirstWord(statement);
        while (!words.Is(keyword) && words.Next())
        {
        }

        return words.Kind != TokenKind.End;
    }

    /// <summary>Whether it is a COPY whose data comes <c>from</c> the client, or goes <c>to</c> it.</summary>
    public static bool CopiesWithClient(SqlStatement statement, string direction)
    {
        var (words, depth) = (FirstWord(statement), 0);
        for (var isCopy = words.Is("copy"); isCopy && words.Next();)
        {
            depth += words.Kind == TokenKind.OpenParenthesis ? 1 : words.Kind == TokenKind.CloseParenthesis ? -1 : 0;
            if (depth == 0 && words.Skip(direction))
            {
                return words.Is("stdin") || words.Is("stdout");
            }
        }

        return false;
    }

    private static SqlLexer FirstWord(SqlStatement statement)
    {
        var words = new SqlLexer(statement.Text, SqlDialect.Postgres, 0, statement.Text.Length);
        words.Next();
        return words;
    }
}
