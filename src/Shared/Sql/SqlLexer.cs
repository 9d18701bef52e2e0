namespace AsyncDb.Sql;

/// <summary>Cuts SQL into tokens where the database would. A copy looks ahead without moving the original.</summary>
internal struct SqlLexer(string sql, SqlDialect dialect, int start, int limit)
{
    private const char ByteOrderMark = '\uFEFF';

    public TokenKind Kind { get; private set; }

    public int Start { get; private set; }

    public int End { get; private set; } = start;

    /// <summary>Whether the token is <paramref name="keyword"/>, which is given in lower case.</summary>
    public readonly bool Is(string keyword)
    {
        if (Kind != TokenKind.Word || End - Start != keyword.Length)
        {
            return false;
        }

        for (var i = 0; i < keyword.Length; i++)
        {
            if ((sql[Start + i] | 0x20) != keyword[i])
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Moves to the next token that is no comment; false at the end.</summary>
    public bool Next()
    {
        while (NextOrComment() && Kind == TokenKind.Comment)
        {
        }

        return Kind != TokenKind.End;
    }

    /// <summary>Moves on if the token is <paramref name="keyword"/>.</summary>
    public bool Skip(string keyword)
    {
        if (!Is(keyword))
        {
            return false;
        }

        Next();
        return true;
    }

    public bool NextOrComment()
    {
        Start = End;
        while (IsSpace(At(Start)) || At(Start) == ByteOrderMark)
        {
            Start++;
        }

        End = Math.Min(Start + 1, limit);
        Kind = Start < limit ? Read(sql[Start], At(Start + 1)) : TokenKind.End;
        return Kind != TokenKind.End;
    }

    public static bool IsWordPart(char c) => IsWordStart(c) || char.IsAsciiDigit(c) || c == '$';

    private static bool IsWordStart(char c) => char.IsAsciiLetter(c) || c == '_' || c >= 0x80;

    private static bool IsSpace(char c) => c is ' ' or (>= '\t' and <= '\r');

    private readonly char At(int index) => index < limit ? sql[index] : '\0';

    private TokenKind Read(char first, char second)
    {
        switch (first)
        {
            case ';':
                return TokenKind.Semicolon;
            case ',':
                return TokenKind.Comma;
            case '(':
                return TokenKind.OpenParenthesis;
            case ')':
                return TokenKind.CloseParenthesis;
            case '[' when dialect == SqlDialect.Sqlite:
                SkipPast("]");
                return TokenKind.Quoted;
            case '[':
                return TokenKind.OpenBracket;
            case ']':
                return TokenKind.CloseBracket;
            case '\'' or '"':
            case '`' when dialect != SqlDialect.Postgres:
                return ReadQuoted(first, backslashEscapes: dialect == SqlDialect.MySql && first != '`');
            case 'e' or 'E' when second == '\'' && dialect == SqlDialect.Postgres:
                return ReadEscapeString();
            case '-' when second == '-' && (dialect != SqlDialect.MySql || At(Start + 2) <= ' '):
            case '#' when dialect == SqlDialect.MySql:
                SkipLine();
                return TokenKind.Comment;
            case '/' when second == '*':
                return ReadBlockComment();
            case '?' when second == '?' && dialect != SqlDialect.Sqlite:
                End++;
                return TokenKind.DoubleQuestion;
            case '?':
                return SkipDigits() ? TokenKind.QuestionNumber : TokenKind.Question;
            case '$' or '@' or ':' or '#' when dialect == SqlDialect.Sqlite:
                return ReadSqliteVariable();
            case '$':
                return SkipDigits() ? TokenKind.DollarNumber : ReadDollarQuoted();
            case '@' or ':' when second == first:
                End++;
                return TokenKind.Other;
            case '@' or ':' when IsWordStart(second):
                SkipWord();
                return TokenKind.Name;
            case >= '0' and <= '9':
                SkipDigits();
                return TokenKind.Number;
            case var _ when IsWordStart(first):
                SkipWord();
                return TokenKind.Word;
            default:
                return TokenKind.Other;
        }
    }

    private TokenKind ReadQuoted(char quote, bool backslashEscapes)
    {
        while (End < limit)
        {
            var c = sql[End++];
            if (c == quote && At(End) != quote)
            {
                break;
            }

            if (c == quote || (c == '\\' && backslashEscapes))
            {
                End = Math.Min(End + 1, limit);
            }
        }

        return TokenKind.Quoted;
    }

    // A string that follows on a later line continues this one, and keeps its escapes.
    private TokenKind ReadEscapeString()
    {
        while (true)
        {
            End++;
            ReadQuoted('\'', backslashEscapes: true);
            var closed = End;
            var sawNewLine = false;
            while (IsSpace(At(End)) || (At(End) == '-' && At(End + 1) == '-'))
            {
                if (At(End) == '-')
                {
                    SkipLine();
                }
                else
                {
                    sawNewLine |= sql[End++] is '\n' or '\r';
                }
            }

            if (!sawNewLine || At(End) != '\'')
            {
                End = closed;
                return TokenKind.Quoted;
            }
        }
    }

    private TokenKind ReadBlockComment()
    {
        End++;
        if (dialect != SqlDialect.Postgres)
        {
            // MySQL runs what stands in /*! */, and MariaDB also what stands in /*M! */.
            var isCode = dialect == SqlDialect.MySql && (At(End) == '!' || (At(End) == 'M' && At(End + 1) == '!'));
            SkipPast("*/");
            return isCode ? TokenKind.Other : TokenKind.Comment;
        }

        var depth = 1;
        while (depth > 0 && End < limit)
        {
            var c = sql[End++];
            if ((c == '/' && At(End) == '*') || (c == '*' && At(End) == '/'))
            {
                depth += c == '/' ? 1 : -1;
                End++;
            }
        }

        // PostgreSQL refuses a comment that never ends, so it must get to see it.
        return depth == 0 ? TokenKind.Comment : TokenKind.Other;
    }

    private TokenKind ReadDollarQuoted()
    {
        var close = End;
        while (IsWordPart(At(close)) && At(close) != '$')
        {
            close++;
        }

        if (dialect == SqlDialect.MySql || At(close) != '$')
        {
            return TokenKind.Other;
        }

        End = close + 1;
        SkipPast(sql.AsSpan(Start, End - Start));
        return TokenKind.Quoted;
    }

    // As in Tcl, a name may hold "::" and end in "(...)".
    private TokenKind ReadSqliteVariable()
    {
        if (sql[Start] == '$' && SkipDigits() && !IsWordPart(At(End)) && At(End) != '(' && (At(End) != ':' || At(End + 1) != ':'))
        {
            return TokenKind.DollarNumber;
        }

        var hasName = End > Start + 1;
        while (IsWordPart(At(End)) || (At(End) == ':' && At(End + 1) == ':'))
        {
            hasName |= At(End) != ':';
            End += At(End) == ':' ? 2 : 1;
        }

        if (hasName && At(End) == '(')
        {
            while (End < limit && !IsSpace(sql[End]) && sql[End++] != ')')
            {
            }
        }

        return hasName ? TokenKind.Name : TokenKind.Other;
    }

    private void SkipPast(ReadOnlySpan<char> terminator)
    {
        var found = sql.AsSpan(End, limit - End).IndexOf(terminator);
        End = found < 0 ? limit : End + found + terminator.Length;
    }

    private void SkipLine()
    {
        while (End < limit && sql[End] != '\n' && (sql[End] != '\r' || dialect != SqlDialect.Postgres))
        {
            End++;
        }
    }

    private void SkipWord()
    {
        while (IsWordPart(At(End)))
        {
            End++;
        }
    }

    private bool SkipDigits()
    {
        var from = End;
        while (char.IsAsciiDigit(At(End)))
        {
            End++;
        }

        return End > from;
    }
}
