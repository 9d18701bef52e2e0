using Microsoft.Extensions.Hosting;

namespace AsyncDb.Hosting;

/// <summary>Makes the pools before any other service starts, and drains them after every other has stopped.</summary>
internal sealed class DatabaseLifetime(Databases databases) : IHostedLifecycleService
{
    // Those with MinIdle begin to connect, but a database that is down does not keep the app from starting.
    public Task StartingAsync(CancellationToken cancellationToken) => Task.FromResult(databases.InUse.ToList());

    public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppingAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppedAsync(CancellationToken cancellationToken) => databases.DrainAsync(cancellationToken);
}
