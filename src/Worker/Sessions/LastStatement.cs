using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>The statement that was executed last, which stattr asks about.</summary>
internal sealed class LastStatement
{
    /// <summary>The request's SQL as the app wrote it.</summary>
    public string Sql { get; private set; } = string.Empty;

    public int ParameterCount { get; private set; }

    public SqlStatement? Statement { get; private set; }

    /// <summary>None if it failed.</summary>
    public ColumnSet Columns { get; set; } = ColumnSet.None;

    public void Note(string sql, SqlScript script, SqlStatement statement)
    {
        var isWhole = script.Statements.Length == 1;
        Sql = isWhole ? sql : statement.Text[statement.CommentLength..];
        ParameterCount = isWhole ? script.SlotCount : statement.Slots.Length;
        Statement = statement;
        Columns = ColumnSet.None;
    }

    public void Forget() => Statement = null;
}
