using System.Reflection;
using System.Reflection.Metadata;
using Microsoft.Extensions.Logging;

namespace AsyncDb.TestApp;

/// <summary>Announces a hot reload as `dotnet watch` does, and prints each log entry that speaks of it.</summary>
internal static class HotReloadApp
{
    private const string Dsn = "sqlite::memory:";

    public static async Task RunAsync()
    {
        Log[] logs = [new("no code"), new("handle"), new("pool"), new("later")];
        await using (var plain = await DbHandle.OpenAsync(Dsn, logs[0].Options))
        await using (var handle = await DbHandle.OpenAsync(Dsn, logs[1].Options))
        await using (var pool = new DbPool(Dsn, new() { InitFunction = Answer }, logs[2].Options))
        await using (var later = await DbHandle.OpenAsync(Dsn, logs[3].Options))
        {
            await handle.CreateFunctionAsync("answer", Answer);
            var handler = typeof(DbHandle).Assembly.GetCustomAttributes<MetadataUpdateHandlerAttribute>().Single().HandlerType;
            handler.GetMethod("UpdateApplication", BindingFlags.Static | BindingFlags.Public | BindingFlags.NonPublic).Invoke(null, [null]);
            await later.FuncAsync<int>(Answer);
            await later.FuncAsync<int>(Answer);
            await logs[2].Warned;
        }

        // A log is written in order, so any warning has come before its worker's close.
        await Task.WhenAll(logs[0].Closed, logs[1].Closed, logs[3].Closed);
    }

    private static int Answer() => 42;

    private sealed class Log(string name) : ILoggerFactory, ILogger
    {
        private readonly TaskCompletionSource _warned = new(TaskCreationOptions.RunContinuationsAsynchronously);
        private readonly TaskCompletionSource _closed = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public DbOptions Options => new() { LoggerFactory = this };

        public Task Warned => _warned.Task;

        public Task Closed => _closed.Task;

        void ILogger.Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception exception, Func<TState, Exception, string> formatter)
        {
            var text = formatter(state, exception);
            if (text.Contains("hot reload", StringComparison.Ordinal))
            {
                Console.WriteLine($"{name}: {logLevel}");
                _warned.TrySetResult();
            }
            else if (text.EndsWith("closed.", StringComparison.Ordinal))
            {
                _closed.TrySetResult();
            }
        }

        public bool IsEnabled(LogLevel logLevel) => true;

        public IDisposable BeginScope<TState>(TState state) => null;

        public ILogger CreateLogger(string categoryName) => this;

        public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

        public void Dispose()
        {
        }
    }
}
