using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Loop;

/// <summary>A text that crossed the pipe once, with what is worth remembering for the next request that names it.</summary>
internal sealed class RequestText(string value, string comment = "")
{
    private SqlScript? _script;
    private ArgumentStyle _style;

    public string Value { get; } = value;

    /// <summary>The columns that the client last received for this text.</summary>
    public ColumnSet? SentColumns { get; set; }

    /// <summary>Tells whether <see cref="SentColumns"/> was sent before held replies were last discarded.</summary>
    public int SentGeneration { get; set; }

    public static RequestText WithComment(string text)
    {
        var (comment, sql) = CallerComment.Detach(text);
        return new RequestText(sql, comment);
    }

    public SqlScript Parse(SqlDialect dialect, ArgumentStyle style)
    {
        if (_script is null || _style != style)
        {
            _script = SqlScript.Parse(Value, dialect, style);
            _style = style;

            // SQLite has no server that could show it.
            for (var index = 0; comment.Length > 0 && dialect != SqlDialect.Sqlite && index < _script.Statements.Length; index++)
            {
                _script.Statements[index] = _script.Statements[index].WithComment(comment);
            }
        }

        return _script;
    }
}
