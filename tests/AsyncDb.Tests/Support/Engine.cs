namespace AsyncDb.Tests.Support;

public enum Engine
{
    Sqlite,
    Postgres,
}
