using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace AsyncDb.Hosting;

/// <summary>Healthy if each database that is in use answers a query in time.</summary>
internal sealed class DatabaseHealthCheck(Databases databases) : IHealthCheck
{
    public const string Name = "asyncdb";

    private static readonly Statement Probe = new("select 1") { Timeout = TimeSpan.FromSeconds(5), Idempotent = true };

    public async Task<HealthCheckResult> CheckHealthAsync(HealthCheckContext context, CancellationToken cancellationToken = default)
    {
        var pools = databases.InUse.ToList();
        var errors = await Task.WhenAll(pools.Select(database => ProbeAsync(database.Pool, cancellationToken))).ConfigureAwait(false);
        var counts = pools.ToDictionary(database => database.Name, object (database) => database.Pool.Stats.ToString());
        var failures = pools.Zip(errors).Where(pair => pair.Second is not null).ToList();

        // A description may be shown to anyone, so the messages stay in the exception.
        return failures.Count == 0 ? HealthCheckResult.Healthy(data: counts) : new HealthCheckResult(
            context.Registration.FailureStatus,
            $"No answer from {string.Join(", ", failures.Select(pair => $"{pair.First.Name} ({pair.Second!.Kind})"))}.",
            failures[0].Second,
            counts);
    }

    private static async Task<AsyncDbException?> ProbeAsync(DbPool pool, CancellationToken token)
    {
        try
        {
            await pool.ExecAsync(Probe, default, token).ConfigureAwait(false);
            return null;
        }
        catch (AsyncDbException error)
        {
            return error;
        }
    }
}
