namespace AsyncDb.Protocol;

/// <summary>
/// The comment that tells a server where SQL was called from. It travels before the text, ended by a NUL, so that the
/// worker still has the SQL as the app wrote it.
/// </summary>
internal static class CallerComment
{
    private const int MaxFileName = 100;

    public static bool IsCarriedBy(FrameType type) => type is FrameType.Exec or FrameType.ExecMany or FrameType.ExecBatch;

    /// <summary>In the format of sqlcommenter. Percent-encoding leaves nothing that could end the comment or pass for a placeholder.</summary>
    public static string Attach(string fileName, int line, string sql) => fileName.Length == 0
        ? $"\0{sql}"
        : FormattableString.Invariant($"/*file='{Uri.EscapeDataString(fileName[..Math.Min(fileName.Length, MaxFileName)])}',line='{line}'*/ \0{sql}");

    public static (string Comment, string Sql) Detach(string text) => text.IndexOf('\0') is >= 0 and var end ? (text[..end], text[(end + 1)..]) : (string.Empty, text);
}
