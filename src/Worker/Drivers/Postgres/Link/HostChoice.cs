using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>What a worker adds to Npgsql's choice among several hosts.</summary>
internal static class HostChoice
{
    public static void Adjust(NpgsqlConnectionStringBuilder settings, bool isPooled)
    {
        if (settings.Host?.Split(',') is not [_, _, ..] hosts)
        {
            return;
        }

        if (settings.LoadBalanceHosts)
        {
            // Npgsql takes turns within a process, and each worker's one connection would be its first turn.
            Random.Shared.Shuffle(hosts);
            settings.Host = string.Join(',', hosts);
        }

        // Otherwise a former primary that has come back as a standby would get a pool's writes for good.
        settings.TargetSessionAttributes ??= isPooled && !settings.LoadBalanceHosts ? "prefer-primary" : null;
    }

    /// <summary>Whether a name that asks for <paramref name="role"/> would rather have another server than one in this state.</summary>
    public static bool Misses(string? role, bool isStandby, bool isReadOnly) =>
        (isStandby && role is "primary" or "prefer-primary" or "read-write") || (isReadOnly && role is "read-write");
}
