using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Reflection.Emit;
using System.Runtime.CompilerServices;

namespace AsyncDb.Results;

/// <summary>Calls a constructor with the arguments that a plan takes from a row.</summary>
internal static class ConstructorCall
{
    public static Func<RowPlan, DbRow, object> For(ConstructorInfo constructor)
    {
        var types = Array.ConvertAll(constructor.GetParameters(), static parameter => parameter.ParameterType);
        if (RuntimeFeature.IsDynamicCodeCompiled && !Array.Exists(types, static type => type.IsByRef || type.IsByRefLike || type.IsPointer || type.IsFunctionPointer))
        {
            return Compile(constructor, types);
        }

        var invoker = ConstructorInvoker.Create(constructor);
        return (plan, row) =>
        {
            var arguments = new object?[types.Length];
            for (var index = 0; index < arguments.Length; index++)
            {
                // The runtime takes no null for a function pointer.
                arguments[index] = plan.BoxedArgument(row, index) ?? (types[index].IsFunctionPointer ? nint.Zero : null);
            }

            return invoker.Invoke(arguments.AsSpan());
        };
    }

    /// <summary>The same without reflection or boxes, which take more time than all the rest of a row.</summary>
    [RequiresDynamicCode("It emits a method.")]
    private static Func<RowPlan, DbRow, object> Compile(ConstructorInfo constructor, Type[] types)
    {
        var method = new DynamicMethod("Make", typeof(object), [typeof(RowPlan), typeof(DbRow)], restrictedSkipVisibility: true);
        var code = method.GetILGenerator();
        for (var index = 0; index < types.Length; index++)
        {
            code.Emit(OpCodes.Ldarg_0);
            code.Emit(OpCodes.Ldarg_1);
            code.Emit(OpCodes.Ldc_I4, index);
            code.Emit(OpCodes.Call, typeof(RowPlan).GetMethod(nameof(RowPlan.Argument))!.MakeGenericMethod(types[index]));
        }

        code.Emit(OpCodes.Newobj, constructor);
        code.Emit(OpCodes.Box, constructor.DeclaringType!);
        code.Emit(OpCodes.Ret);
        return method.CreateDelegate<Func<RowPlan, DbRow, object>>();
    }
}
