using AsyncDb.Protocol;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Requests;

/// <summary>A text that crossed the pipe once, and its parse for the next request that names it. All sessions share it.</summary>
internal sealed class RequestText(string value, string comment = "")
{
    private volatile Parsed? _parsed;
    private RequestText? _plannedEachTime;

    public string Value { get; } = value;

    /// <summary>Whether its statements stay clear of the statement cache.</summary>
    public bool PlanEachTime { get; private init; }

    /// <summary>Whether it was fit for a group of queries when that was last tried.</summary>
    public bool WasGrouped { get; set; }

    /// <summary>Of a batch, the text of each step.</summary>
    public RequestText[] Steps => field ??= Array.ConvertAll(Value.Split(BlockHeader.StepSeparator), step => new RequestText(step, comment));

    /// <summary>Of a batch or function.</summary>
    public GroupManners Manners => field ??= new GroupManners();

    public static RequestText WithComment(string text)
    {
        var (comment, sql) = CallerComment.Detach(text);
        return new RequestText(sql, comment);
    }

    /// <summary>This text, or a twin of it, since other requests may name the same text without the option.</summary>
    public RequestText With(bool planEachTime) =>
        planEachTime ? _plannedEachTime ??= new RequestText(Value, comment) { PlanEachTime = true } : this;

    public SqlScript Parse(SqlDialect dialect, ArgumentStyle style)
    {
        if (_parsed is { } known && known.Style == style)
        {
            return known.Script;
        }

        var script = SqlScript.Parse(Value, dialect, style);

        // SQLite has no server that could show it.
        for (var index = 0; comment.Length > 0 && dialect != SqlDialect.Sqlite && index < script.Statements.Length; index++)
        {
            script.Statements[index] = script.Statements[index].WithComment(comment);
        }

        _parsed = new Parsed(script, style);
        return script;
    }

    private sealed record Parsed(SqlScript Script, ArgumentStyle Style);
}
