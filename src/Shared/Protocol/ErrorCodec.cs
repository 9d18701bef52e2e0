using MessagePack;

namespace AsyncDb.Protocol;

internal static class ErrorCodec
{
    private const int MaxTextLength = 16 << 10;

    public static void Write(FrameBuffer output, ErrorInfo error)
    {
        output.WriteInt64((int)error.Kind);
        output.WriteInt64((int)error.Outcome);
        output.WriteString(Shorten(error.Message));
        output.WriteBoolean(error.IsFatal);
        output.WriteBoolean(error.IsTransient);
        output.WriteBoolean(error.IsCancellation);
        output.WriteInt64(error.Code);
        output.WriteInt64((int)error.Violation);
        output.WriteInt64(error.Position ?? -1);
        output.WriteInt64(error.StatementIndex ?? -1);
        output.WriteInt64(error.RowIndex ?? -1);
        foreach (var text in (string?[])[error.SqlState, error.Detail, error.Hint, error.Constraint, error.Schema, error.Table, error.Column, error.StackTrace])
        {
            output.WriteString(text is null ? null : Shorten(text));
        }
    }

    public static ErrorInfo Read(ref MessagePackReader reader) =>
        new((ErrorKind)reader.ReadChoice((byte)ErrorKind.Conflict), (Outcome)reader.ReadChoice((byte)Outcome.Unknown), reader.ReadText())
        {
            IsFatal = reader.ReadBoolean(),
            IsTransient = reader.ReadBoolean(),
            IsCancellation = reader.ReadBoolean(),
            Code = reader.ReadInt32(),
            Violation = (Violation)reader.ReadChoice((byte)Violation.Check),
            Position = reader.ReadInt32() is >= 0 and var position ? position : null,
            StatementIndex = reader.ReadInt32() is >= 0 and var statement ? statement : null,
            RowIndex = reader.ReadInt64() is >= 0 and var row ? row : null,
            SqlState = reader.ReadString(),
            Detail = reader.ReadString(),
            Hint = reader.ReadString(),
            Constraint = reader.ReadString(),
            Schema = reader.ReadString(),
            Table = reader.ReadString(),
            Column = reader.ReadString(),
            StackTrace = reader.ReadString(),
        };

    /// <summary>Keeps a message well inside the smallest frame limit.</summary>
    public static string Shorten(string text) => text.Length <= MaxTextLength ? text : string.Concat(text.AsSpan(0, MaxTextLength), "…");
}
