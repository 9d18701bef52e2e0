namespace AsyncDb.Sql;

/// <summary>Finds the statements of a script, and in each the tokens that may be placeholders.</summary>
internal sealed class StatementSplitter(string sql, SqlDialect dialect)
{
    private SqlLexer _lexer = new(sql, dialect, 0, sql.Length);

    /// <summary>Where the statement starts. Comments around it belong to it, since servers read hints and tags from them.</summary>
    public int Start { get; private set; }

    public int End { get; private set; }

    public List<Placeholder> Placeholders { get; } = [];

    /// <summary>Moves to the next statement that holds more than comments; false at the end.</summary>
    public bool Next()
    {
        Placeholders.Clear();
        Start = -1;
        while (_lexer.NextOrComment())
        {
            if (_lexer.Kind == TokenKind.Semicolon)
            {
                Start = -1;
                continue;
            }

            Start = Start < 0 ? _lexer.Start : Start;
            if (_lexer.Kind != TokenKind.Comment)
            {
                ReadStatement();
                return true;
            }
        }

        return false;
    }

    private void ReadStatement()
    {
        var isRoutine = StatementClassifier.DefinesRoutine(_lexer, dialect);

        // There, $1 is a parameter of what is being defined.
        var takesArguments = dialect == SqlDialect.Sqlite || !(isRoutine || _lexer.Is("prepare"));
        var isForeign = dialect is SqlDialect.Generic or SqlDialect.MySql;
        var inBody = (isRoutine && dialect != SqlDialect.Postgres) || (isForeign && ProviderStatements.OpensBlock(_lexer));
        var atBodyStatement = false;
        var parentheses = 0;
        var brackets = 0;
        SqlLexer previous = default;
        do
        {
            switch (_lexer.Kind)
            {
                case TokenKind.Comment:
                    End = previous.Kind == TokenKind.Semicolon ? End : _lexer.End;
                    continue;
                case TokenKind.Semicolon when !inBody && (parentheses <= 0 || dialect != SqlDialect.Postgres):
                    return;
                case TokenKind.OpenParenthesis or TokenKind.CloseParenthesis:
                    parentheses += _lexer.Kind == TokenKind.OpenParenthesis ? 1 : -1;
                    break;
                case TokenKind.OpenBracket or TokenKind.CloseBracket:
                    brackets += _lexer.Kind == TokenKind.OpenBracket ? 1 : -1;
                    break;
                case TokenKind.Name when dialect != SqlDialect.Sqlite && IsOperator(previous, brackets > 0):
                    break;
                case >= TokenKind.Question and <= TokenKind.Name when takesArguments:
                    Placeholders.Add(new Placeholder(_lexer.Kind, _lexer.Start, _lexer.End) { StartsWithLoneAt = IsLoneAt(previous) });
                    break;
            }

            // The "end" of a body stands where a statement would; that of a "case" never does.
            var opensBody = isRoutine && parentheses == 0 && previous.Is("begin") && _lexer.Is("atomic");
            inBody = opensBody || (inBody && !(atBodyStatement && !isForeign && _lexer.Is("end")));
            atBodyStatement = opensBody || _lexer.Kind == TokenKind.Semicolon;
            End = _lexer.Kind == TokenKind.Semicolon && previous.Kind != TokenKind.End ? End : _lexer.End;
            previous = _lexer;
        }
        while (_lexer.NextOrComment());
    }

    // No operator ends in "=@", so in "id=@id" the sign stands alone too.
    private bool IsLoneAt(SqlLexer previous)
    {
        var continuesOperator = previous.End == _lexer.Start && previous.Kind != TokenKind.End && "+-*/<>~!@#%^&|`?".Contains(sql[previous.End - 1]);
        return sql[_lexer.Start] == '@' && !continuesOperator;
    }

    // What looks like a name in a[1:n], json_object('k':v), 'user'@host and a <@array[1].
    private bool IsOperator(SqlLexer previous, bool inBrackets)
    {
        if (previous.Kind == TokenKind.Quoted)
        {
            return true;
        }

        if (sql[_lexer.Start] == '@')
        {
            return sql.AsSpan(_lexer.Start).StartsWith("@array[", StringComparison.OrdinalIgnoreCase);
        }

        return inBrackets && previous.Kind switch
        {
            TokenKind.Word => !(previous.Is("case") || previous.Is("when") || previous.Is("then") || previous.Is("else")
                || previous.Is("and") || previous.Is("or") || previous.Is("not") || previous.Is("select") || previous.Is("where")
                || previous.Is("like") || previous.Is("ilike") || previous.Is("between") || previous.Is("from") || previous.Is("zone")),
            TokenKind.Number or TokenKind.Name or TokenKind.CloseParenthesis or TokenKind.CloseBracket => true,
            _ => false,
        };
    }
}
