namespace AsyncDb.Names;

/// <summary>The driver that a name calls for.</summary>
internal enum DriverKind : byte
{
    Sqlite,
    Postgres,

    /// <summary>Any ADO.NET provider, found by the type name of its factory.</summary>
    Provider,
}
