using Xunit.Abstractions;
using Xunit.Sdk;

namespace AsyncDb.EntityFrameworkCore.Specification;

/// <summary>Runs xUnit's tests in this process. It writes a line for each: the outcome, the name, the seconds and any error, with tabs between.</summary>
internal sealed class Runner(TextWriter output)
    : Xunit.LongLivedMarshalByRefObject, IMessageSink, ITestFrameworkDiscoveryOptions, ITestFrameworkExecutionOptions
{
    private readonly Dictionary<string, object> _options = new() { ["xunit.execution.DisableParallelization"] = true };
    private readonly List<ITestCase> _found = [];
    private readonly TaskCompletionSource _discovered = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _finished = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Without a class, it runs all.</summary>
    public async Task RunAsync(Dictionary<string, int> everyNthOfClass)
    {
        var assembly = typeof(Runner).Assembly;
        using var framework = new XunitTestFramework(new NullMessageSink());
        framework.GetDiscoverer(Reflector.Wrap(assembly)).Find(includeSourceInformation: false, this, this);
        await _discovered.Task;

        var classes = _found.OrderBy(test => test.DisplayName, StringComparer.Ordinal).ToLookup(test => test.TestMethod.TestClass.Class.ToRuntimeType().Name);
        var chosen = everyNthOfClass.Count == 0 ? _found : everyNthOfClass.SelectMany(choice => classes.Contains(choice.Key)
            ? classes[choice.Key].Where((_, index) => index % choice.Value == 0)
            : throw new ArgumentException($"There is no class {choice.Key}."));
        framework.GetExecutor(assembly.GetName()).RunTests([.. chosen], this, this);
        await _finished.Task;
    }

    public TValue GetValue<TValue>(string name) => _options.TryGetValue(name, out var value) ? (TValue)value : default;

    public void SetValue<TValue>(string name, TValue value) => _options[name] = value;

    public bool OnMessage(IMessageSinkMessage message)
    {
        switch (message)
        {
            case ITestCaseDiscoveryMessage found:
                _found.Add(found.TestCase);
                break;
            case IDiscoveryCompleteMessage:
                _discovered.SetResult();
                break;
            case ITestResultMessage result:
                var outcome = result switch { ITestPassed => "passed", ITestSkipped => "skipped", _ => "failed" };
                var error = result is ITestFailed failure ? string.Join(" <- ", failure.Messages) : "";
                output.WriteLine($"{outcome}\t{result.Test.DisplayName}\t{result.ExecutionTime:0.00}\t{error}".ReplaceLineEndings(" "));
                break;
            case ITestAssemblyFinished:
                _finished.SetResult();
                break;
        }

        return true;
    }
}
