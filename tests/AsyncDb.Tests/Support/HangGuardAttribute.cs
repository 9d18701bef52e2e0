using AsyncDb.Tests.Support;
using NUnit.Framework.Interfaces;
using NUnit.Framework.Internal;

[assembly: HangGuard(seconds: 120)]

namespace AsyncDb.Tests.Support;

/// <summary>
/// Fails a test that runs too long and goes on with the next. Put it on a test or fixture that needs longer.
/// NUnit's CancelAfter would only ask the test to stop, which a hung one does not do.
/// </summary>
[AttributeUsage(AttributeTargets.Assembly | AttributeTargets.Class | AttributeTargets.Method)]
internal sealed class HangGuardAttribute(int seconds) : NUnitAttribute, IApplyToContext, IApplyToTest
{
    private static readonly string[] LongRunVariables = ["ASYNCDB_FUZZ_INPUTS", "ASYNCDB_KILLS", "ASYNCDB_ORACLE_SECONDS"];

    static HangGuardAttribute()
    {
        // NUnit runs each guarded test on a pool thread; the code under test gets those threads back.
        ThreadPool.GetMinThreads(out var workers, out var completionPorts);
        ThreadPool.SetMinThreads(workers + Math.Max(3, Environment.ProcessorCount), completionPorts);
    }

    /// <summary>A day, where a long run was asked for.</summary>
    public int Seconds => LongRunVariables.Any(name => Environment.GetEnvironmentVariable(name) is not null) ? 86_400 : seconds;

    public void ApplyToContext(TestExecutionContext context) => context.TestCaseTimeout = Seconds * 1000;

    public void ApplyToTest(Test test) => test.Properties.Set(PropertyNames.Timeout, Seconds * 1000);
}
