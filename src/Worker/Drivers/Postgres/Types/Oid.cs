namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The numbers of PostgreSQL's built-in types, which are the same on every server.</summary>
internal static class Oid
{
    /// <summary>Left for the server to infer.</summary>
    public const uint Unspecified = 0;

    public const uint Bool = 16;
    public const uint Bytea = 17;
    public const uint Char = 18;
    public const uint Name = 19;
    public const uint Int8 = 20;
    public const uint Int2 = 21;
    public const uint Int4 = 23;
    public const uint Text = 25;
    public const uint ObjectId = 26;
    public const uint Xid = 28;
    public const uint Cid = 29;
    public const uint Json = 114;
    public const uint Xml = 142;
    public const uint Float4 = 700;
    public const uint Float8 = 701;

    /// <summary>The type of a quoted literal, and so of a string argument, until its place gives it one.</summary>
    public const uint Unknown = 705;

    public const uint Money = 790;
    public const uint TextArray = 1009;
    public const uint Bpchar = 1042;
    public const uint Varchar = 1043;
    public const uint Date = 1082;
    public const uint Time = 1083;
    public const uint Timestamp = 1114;
    public const uint TimestampTz = 1184;
    public const uint Interval = 1186;
    public const uint TimeTz = 1266;
    public const uint Bit = 1560;
    public const uint Varbit = 1562;
    public const uint Numeric = 1700;

    /// <summary>The type of a list whose items have none in common, until its place gives it one.</summary>
    public const uint AnyArray = 2277;

    public const uint Void = 2278;
    public const uint Uuid = 2950;
    public const uint Jsonb = 3802;
    public const uint Xid8 = 5069;

    /// <summary>From here on, numbers belong to what users and extensions have made.</summary>
    public const uint FirstOfUsers = 16384;
}
